"""What files and feeds must agree on about the US consolidated tape, so that both mean the same by a price."""

from collections.abc import Iterable

# Average, derived, contingent and prior reference prices, special settlement, late reports, and official opens
# and closes. Odd lots, auctions, extended hours and a late report that is still the last sale (L) are regular.
_IRREGULAR = frozenset("BW4V7PHCNRGZUMQ9")
IRREGULAR_MASSIVE_CONDITIONS = frozenset({2, 10, 52, 53, 22, 21, 7, 20, 29, 5, 32, 33, 13, 15, 16, 38})

IRREGULAR_TRADES = "trades with an irregular sale condition dropped"


def is_irregular(conditions: Iterable[str], nasdaq: bool) -> bool:
    """Whether a trade's letters rule out its price. On Nasdaq's tape B is a bunched trade, which is regular."""
    return bool(_IRREGULAR.intersection(conditions) - {"B" if nasdaq else ""})
