"""A server on loopback that plays ticks as a venue would."""
