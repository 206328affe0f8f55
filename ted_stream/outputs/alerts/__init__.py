"""Alerts: `Detector` finds them in a stream's windows, and `Alerts` follows a run and delivers them."""

from ted_stream.outputs.alerts.alert import Alert
from ted_stream.outputs.alerts.detector import Detector
from ted_stream.outputs.alerts.observer import Alerts

__all__ = ["Alert", "Alerts", "Detector"]
