"""Tick batches, trading hours, periods and previous-tick sampling."""
