"""`ted-stream inspect`: what the reader makes of some files."""

from ted_stream.cli.reading import Files, reading_flags
from ted_stream.sources.files import ReadOptions


@reading_flags
def inspect(files: Files, *, reading: ReadOptions) -> None:
    """Show how price files are understood: columns, zone, symbols, span, gaps and a suitable --every."""
    from ted_stream.sources.files import open_ticks

    with open_ticks(files, reading) as source:
        print(source.zone, *source.symbols)
