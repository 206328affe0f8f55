"""From ticks to events: settings, the monitor, replays, live runs and their state."""
