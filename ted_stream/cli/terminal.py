"""Results on standard output; messages and progress on standard error."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import gmtime, strftime

_stamping = False


def printable(text: str) -> str:
    """Text from a file or a feed, with the characters that could steer a terminal spelled out."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def show(text: str) -> None:
    """Print, and carry on if the reader has left, as `head` does: there may be files to finish."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def inform(message: str) -> None:
    stamp = strftime("%Y-%m-%dT%H:%M:%SZ ", gmtime()) if _stamping else ""
    print(
        f"{stamp}{printable(message)}\n", end="", file=sys.stderr, flush=True
    )  # one write: threads share it


def warn(message: str) -> None:
    inform(f"warning: {message}")


@contextmanager
def stamped_lines() -> Iterator[None]:
    """Begin each message with this machine's time."""
    global _stamping
    _stamping = True
    try:
        yield
    finally:
        _stamping = False


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """A function that shows a stage and the fraction of it done. Off a terminal it shows nothing."""
    if not sys.stderr.isatty():
        yield lambda stage, fraction: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, soft_wrap=True)
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task("Starting", total=1.0)

        def show(stage: str, fraction: float) -> None:
            if stage != bar.tasks[0].description:
                bar.reset(task, description=stage)
            bar.update(task, completed=fraction)

        yield show
