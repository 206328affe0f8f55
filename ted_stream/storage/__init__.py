"""Files that are written whole or not at all, and saved states with their formats."""
