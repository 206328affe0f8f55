"""What increments leave out: nights, and outsized moves that turn out to be real."""
