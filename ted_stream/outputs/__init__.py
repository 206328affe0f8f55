"""What follows a run: tables, alerts and the dashboard."""
