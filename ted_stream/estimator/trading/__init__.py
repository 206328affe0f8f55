"""Hedges that can be traded: few lines, from chosen instruments, changed only when it pays."""
