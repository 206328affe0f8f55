"""A plan and a table to ticks in time order."""
