"""How a solve can end. In every case the coefficients are the certified optimum at the level reached."""

SOLVED = 0
INFEASIBLE = 1  # no lower level can be met, to working precision
CAPPED = 2  # a lower level needs more than `max_active` coefficients
FAILED = 3  # no answer at a lower level could be certified

NAMES = ("solved", "infeasible", "capped", "failed")
