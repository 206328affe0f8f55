"""`ted-stream rewind`: take a state folder back to an earlier time."""

from contextlib import closing
from pathlib import Path
from time import time_ns
from typing import Annotated

import typer

from ted_stream.cli.terminal import show, warn
from ted_stream.errors import InputError


def rewind(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of --state.")],
    to: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="An ISO time, or now. Without it, nothing is changed."),
    ] = None,
) -> None:
    """Take a state back to an earlier time, as after a false clock."""
    from ted_stream.market.durations import NEVER
    from ted_stream.pipeline.state import rewind as rewinding
    from ted_stream.pipeline.state.checkpoints import Checkpoints
    from ted_stream.sources.feeds.stamps import any_stamp

    if not folder.expanduser().is_dir():
        raise InputError(f"there is no folder {folder}")
    with closing(Checkpoints(folder)) as checkpoints:
        settings, reached = rewinding.describe(checkpoints, warn)
        hours = settings.sampling.hours

        def spelled(time: int) -> str:
            return "no time yet" if time == NEVER else hours.local(time).isoformat()

        show(f"the state reaches {spelled(reached)}")
        if to is None:
            if leap := checkpoints.leap:
                show(f"its clock leapt from {spelled(leap[0])} to {spelled(leap[1])}; --to can undo that")
            return
        try:
            time = time_ns() if to.lower() == "now" else any_stamp(to, hours.zone)
        except ValueError:
            raise InputError(f"--to takes now or a time such as 2026-03-02T14:30, not {to!r}") from None
        if reached <= time:
            show("that is no later than --to, so nothing is changed")
            return
        reached, exact = rewinding.rewind(checkpoints, time, warn)
        kept = "as it was then" if exact else "with all that it had learnt, since no checkpoint is that old"
        show(f"it now stands at {spelled(reached)}, {kept}")
