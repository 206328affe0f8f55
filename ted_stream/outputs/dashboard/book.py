"""A target that is a basket, as its holder sees it: in money, with its risk split up, and with a hedge."""

import math
from dataclasses import dataclass

import numpy as np

from ted_stream.estimator.current.result import Current
from ted_stream.estimator.trading.risk import risk_now
from ted_stream.market.durations import NEVER, SECOND
from ted_stream.outputs.dashboard.groups import Groups
from ted_stream.outputs.dashboard.views import View
from ted_stream.outputs.exposures import Z95
from ted_stream.pipeline.hedges import Ticket, gross_value, hedge_ticket
from ted_stream.pipeline.monitor import Monitor

_HEDGE_LINES = 3  # unless the run's flags choose the hedge


@dataclass(frozen=True)
class Book:
    """As of one window, for any thread to read."""

    now: Current
    gross: float  # NaN for a basket of weights
    long: int
    short: int
    since: int  # of these holdings
    ticket: Ticket


def books(monitor: Monitor, time: int | None) -> dict[int, Book]:
    """By the target's position. Call it on the estimating thread, from the start, so that hedges are followed."""
    found, time = {}, NEVER if time is None else time - 1  # within the last increment
    for position, target in enumerate(monitor.settings.targets):
        if (basket := monitor.settings.baskets.by_name.get(target)) is not None:
            since = max((each.since for each in basket.holdings if each.since <= time), default=NEVER)
            amounts = np.array(list(basket.at(time).values()))
            counts = int((amounts > 0).sum()), int((amounts < 0).sum())
            ticket = hedge_ticket(monitor, target, _HEDGE_LINES)
            found[position] = Book(
                monitor.stream.current(target), gross_value(monitor, target), *counts, since, ticket
            )
    return found


def book_view(book: Book | None, groups: Groups | None) -> View | None:
    """Betas and volatilities are shares of `gross`; the page multiplies."""
    if book is None or not book.now.ready:
        return None
    now, ticket = book.now, book.ticket
    risk, beta, sure = risk_now(now), np.nan_to_num(now.beta.to_numpy()), now.significant.to_numpy()
    held = sorted(np.flatnonzero(sure).tolist(), key=lambda factor: -abs(risk.by_factor[factor]))
    stand_ins = (beta != 0) & ~sure
    if groups is not None:
        parts = list(zip(groups.names, groups.sums(risk.by_factor).tolist(), strict=True))
    else:
        parts = [(now.beta.index[factor], float(risk.by_factor[factor])) for factor in held]
        parts += [("Stand-ins", float(risk.by_factor[stand_ins].sum()))]
    variance, stderr = risk.volatility**2 or math.nan, now.stderr.to_numpy()
    return {
        "gross": book.gross,
        "long": book.long,
        "short": book.short,
        "since": None if book.since == NEVER else book.since / SECOND,
        "market": now.beta.index.get_loc(now.market),
        "exposures": [[factor, float(beta[factor]), Z95 * float(stderr[factor])] for factor in held],
        "stand_ins": [int(stand_ins.sum()), float(beta[stand_ins].sum())],
        "volatility": risk.volatility,
        "parts": [
            [name, part / variance] for name, part in sorted(parts, key=lambda each: -abs(each[1])) if part
        ],
        "specific": risk.specific / variance,
        "alone": [now.simple_beta.tolist(), (Z95 * now.simple_stderr).tolist()],
        "hedge": {
            "lines": list(
                zip(
                    *(each.tolist() for each in (ticket.lines, ticket.beta, ticket.value, ticket.units)),
                    strict=True,
                )
            ),
            "r2": ticket.r2,
            "turnover": ticket.turnover,
        },
    }
