"""Bytes to tick batches, from files and from feeds."""
