"""A table's sample to a plan: which columns hold the times, symbols and prices."""
