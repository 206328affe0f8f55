"""Portfolios as symbols: what they hold, and their returns from their members'."""
