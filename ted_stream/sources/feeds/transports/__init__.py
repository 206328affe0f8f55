"""The ways in which messages come. A module here defines one `Driver`."""
