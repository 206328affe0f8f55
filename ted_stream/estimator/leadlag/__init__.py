"""The correction for prices that are not synchronous. It rewrites a window's rows before the method sees them."""
