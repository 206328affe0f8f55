"""Linear algebra whose result for one target does not depend on the others."""
