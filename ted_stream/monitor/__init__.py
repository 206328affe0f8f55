"""Wiring from a source to the outputs: replay, live runs, checkpoints, alerts and views."""
