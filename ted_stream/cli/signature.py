"""Signatures in the terminal, and as a figure."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from ted_stream.cli.betas import aligned
from ted_stream.errors import InputError, import_extra
from ted_stream.market.durations import SECOND, format_duration
from ted_stream.storage.files import atomic
from ted_stream.study.signature import Beta, Signature

_WIDTH = 24  # characters in the plot
_FORMATS = ("png", "svg", "pdf")
_Z = 1.96


def signature_lines(signature: Signature) -> Iterator[str]:
    points = signature.points
    values = [0.0, *(beta.value for point in points for beta in (point.plain, point.corrected))]
    low, span = min(values), max(values) - min(values) or 1.0
    table = [("every", "increments", "uncorrected (o)", "corrected (*)")]
    plot = [f"{low:.2g}".ljust(_WIDTH - 4) + f"{low + span:.2f}".rjust(4)]
    for point in points:
        table.append(
            (
                format_duration(point.every),
                f"{point.increments:,}",
                _cell(point.plain),
                _cell(point.corrected),
            )
        )
        marks = ["."] * _WIDTH
        for beta, mark in ((point.plain, "o"), (point.corrected, "*")):
            marks[round((beta.value - low) / span * (_WIDTH - 1))] = mark
        plot.append("".join(marks))
    yield f"Signature of {signature.target}: its beta on {signature.factor}, with standard errors"
    yield from (f"{row}   {marks}" for row, marks in zip(aligned(table), plot, strict=True))
    if best := signature.recommended:
        yield f"Recommended: --every {format_duration(best.every)}, where the corrected beta has settled and is surest"
    if (plain := signature.plain_from) is None:
        yield "             --lead-lag off would mislead at every one of these intervals"
    elif plain is not points[0]:
        yield f"             --lead-lag off needs {format_duration(plain.every)} or longer"


def check_figure(path: Path) -> None:
    """Refuse, before any file is read, a figure that could not be drawn."""
    if path.suffix[1:].lower() not in _FORMATS:
        raise InputError(f"--figure must end in .png, .svg or .pdf, not {path.name!r}")
    if not path.parent.is_dir():
        raise InputError(f"--figure cannot be written: there is no folder {path.parent}")
    import_extra("matplotlib.figure", "plot")


def draw_signatures(signatures: Sequence[Signature], path: Path) -> None:
    figure = import_extra("matplotlib.figure", "plot").Figure(
        (7, 3.6 * len(signatures)), layout="constrained"
    )
    for axes, signature in zip(
        figure.subplots(len(signatures), squeeze=False)[:, 0], signatures, strict=True
    ):
        points = signature.points
        seconds = [point.every / SECOND for point in points]
        for label, colour, betas in (
            ("uncorrected", "0.5", [point.plain for point in points]),
            ("corrected", "C0", [point.corrected for point in points]),
        ):
            values, errors = [beta.value for beta in betas], [_Z * beta.stderr for beta in betas]
            axes.errorbar(seconds, values, errors, fmt="o-", color=colour, capsize=3, label=label)
        if best := signature.recommended:
            axes.axvline(best.every / SECOND, color="C0", linestyle=":", label="recommended")
        axes.axhline(0, color="0.8", linewidth=0.8)
        axes.set(xscale="log", xlabel="sampling interval", ylabel="beta, 95% interval")
        axes.set_xticks(seconds, [format_duration(point.every) for point in points])
        axes.minorticks_off()
        axes.set_title(f"{signature.target} on {signature.factor}", parse_math=False)
        axes.legend()
    with atomic(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)


def _cell(beta: Beta) -> str:
    return f"{beta.value:.3f} ± {beta.stderr:.3f}"
