"""The betas of now: a filter over the rows of the last windows."""
