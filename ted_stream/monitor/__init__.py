"""Import paths that a release documented, kept for the programs that use them."""
