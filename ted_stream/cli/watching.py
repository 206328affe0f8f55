"""A run's alerts and dashboard as the terminal shows them, and the signals that end it."""

import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from time import sleep
from typing import TYPE_CHECKING

from ted_stream.cli.terminal import inform, printable, show, warn
from ted_stream.options import Given

if TYPE_CHECKING:
    from ted_stream.outputs.alerts import Alert
    from ted_stream.outputs.alerts.staleness import FeedHealth
    from ted_stream.pipeline.monitor import Observer


def watching(
    given: Given, inputs: Iterable[object] = (), health: "FeedHealth | None" = None
) -> "AbstractContextManager[dict[str, Observer]]":
    """The observers that the flags ask for, speaking to the terminal."""
    from ted_stream.api import outputs

    def announce(alert: "Alert") -> None:
        show(printable(f"{'resolved' if alert.resolved else 'alert'}: {alert}"))

    return outputs.watching(
        given, {}, inputs=inputs, health=health, always=True, announce=announce, warn=warn, inform=inform
    )


def keep_serving(given: Given) -> None:
    """Call it inside `watching` when the input has ended: the dashboard stays up until a signal comes."""
    if "dashboard" not in given:
        return
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with suppress(KeyboardInterrupt):
        inform("finished; the dashboard stays up until Ctrl-C")
        while True:
            sleep(1)


@contextmanager
def on_signal(stop: Callable[[], object]) -> Iterator[None]:
    """Call `stop` on the first SIGINT or SIGTERM. A second ends the process at once, as a crash would."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def handle(number: int, _: object) -> None:
        for each in before:
            signal.signal(each, signal.SIG_DFL)
        stop()

    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    for number in before:
        signal.signal(number, handle)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
