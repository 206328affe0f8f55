"""Increments in, betas out: truncation, window methods, the running integral and its results."""
