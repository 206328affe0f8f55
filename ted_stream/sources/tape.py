"""What files and feeds must agree on about the US consolidated tape, so that both mean the same by a price."""

# Average, derived, contingent and prior reference prices, special settlement, late reports, and official opens
# and closes. Odd lots, auctions and extended hours are regular.
IRREGULAR_CONDITIONS = frozenset("BW4V7PHCNRGLZUMQ9")
IRREGULAR_MASSIVE_CONDITIONS = frozenset(
    {2, 10, 52, 53, 22, 21, 7, 20, 29, 5, 30, 31, 32, 33, 13, 15, 16, 38}
)

IRREGULAR_TRADES = "trades with an irregular sale condition dropped"
