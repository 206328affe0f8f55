"""The list of commands, and how their errors reach the user."""

import atexit
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from ted_stream.cli.flags import SectionedCommand
from ted_stream.cli.terminal import printable, warn
from ted_stream.errors import InputError
from ted_stream.version import __version__

# Each is a function, or a group of commands, of that name in the module of that name.
COMMANDS = ("demo", "replay", "live", "serve", "rewind", "inspect", "evaluate", "study")
_OBJECTS_BEFORE_COLLECTING = (
    50_000  # at Python's 700, searching the imports for garbage is a tenth of a small run
)


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:  # the process is ours
        gc.set_threshold(_OBJECTS_BEFORE_COLLECTING)
        atexit.register(gc.freeze)  # or else all that was imported is searched for garbage once more
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # unwinds, removing drafts
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    logging.getLogger("ted_stream").addHandler(handler := _Warnings(logging.WARNING))
    try:
        _application(arguments[0])(arguments, prog_name="ted-stream")
    except InputError as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        _fail("out of memory; choose fewer --factors or targets, or a longer --every")
    finally:
        logging.getLogger("ted_stream").removeHandler(handler)


class _Warnings(logging.Handler):
    """What the package logs is shown like the command's own warnings."""

    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


def _application(first: str) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    for name in [first] if first in COMMANDS else COMMANDS:
        command = getattr(import_module(f"ted_stream.cli.commands.{name}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name, cls=SectionedCommand)(command)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"ted-stream {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Which of many factors an asset is exposed to, by how much and how surely, while the market runs."""


def _fail(message: str) -> NoReturn:
    print("error:", os.linesep.join(map(printable, message.split("\n"))), file=sys.stderr)
    sys.exit(2)
