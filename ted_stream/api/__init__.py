"""`replay` and `live` as users call them: options in, a source joined to its outputs."""
