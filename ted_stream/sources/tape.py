"""What files and feeds must agree on about the US consolidated tape, so that both mean the same by a price."""

# Average, derived, contingent and prior reference prices, special settlement, late reports, and official opens
# and closes. Odd lots, auctions and extended hours are regular.
IRREGULAR_CONDITIONS = frozenset("BW4V7PHCNRGLZUMQ9")
