"""The examples for operators, checked by the tools that will read them."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from ted_stream.api.options import OPTIONS

DEPLOY = Path(__file__).parents[1] / "examples/deploy"
UNIT, RULES = DEPLOY / "ted-stream.service", DEPLOY / "alerts.yml"


def needs(tool):
    return pytest.mark.skipif(shutil.which(tool) is None, reason=f"{tool} is not installed")


def complaints(*words):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, check=False)
    return done.returncode, done.stderr.strip()


def test_the_unit_uses_flags_that_exist():
    used = set(re.findall(r"--[a-z-]+", UNIT.read_text().partition("ExecStart")[2]))
    assert used - {flag for option in OPTIONS["live"] for flag in option.flags} == {"--config"}


@needs("systemd-analyze")
def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/ted-stream/bin/ted-stream", shutil.which("true")))
    status, said = complaints("systemd-analyze", "verify", "--man=no", unit)
    assert status == 0 and UNIT.name not in said


@needs("promtool")
def test_each_rule_fires_on_its_fault_and_none_on_a_sound_run(tmp_path):
    def case(changes, *firing):
        series = {
            'up{job="ted-stream"}': "1x300",
            "ted_stream_healthy": "1x300",
            "ted_stream_feed_lag_seconds": "2x300",
            'ted_stream_feed_events_total{kind="ticks"}': "0+1000x300",
            'ted_stream_feed_events_total{kind="late"}': "0+1x300",
            "ted_stream_stale_symbols": "0x300",
            "ted_stream_webhook_waiting": "0x300",
        } | changes
        expression = 'count by (alertname) (ALERTS{alertstate="firing"})'
        expected = [{"labels": f'{{alertname="TedStream{name}"}}', "value": 1} for name in firing]
        return {
            "interval": "5m",
            "input_series": [{"series": name, "values": values} for name, values in series.items()],
            "promql_expr_test": [{"expr": expression, "eval_time": "1450m", "exp_samples": expected}],
        }

    cases = [
        case({}),
        case({'up{job="ted-stream"}': "0x300"}, "Down"),
        case({"ted_stream_healthy": "0x300"}, "Unhealthy"),
        case({"ted_stream_feed_lag_seconds": "-3600x300"}, "ClockAhead"),
        case({'ted_stream_feed_events_total{kind="late"}': "0+50x300"}, "DroppingTicks"),
        case({"ted_stream_stale_symbols": "1x300"}, "StaleSymbols"),
        case({"ted_stream_webhook_waiting": "1x300"}, "AlertsUndelivered"),
    ]
    plan = tmp_path / "cases.yml"
    plan.write_text(json.dumps({"rule_files": [str(RULES)], "evaluation_interval": "5m", "tests": cases}))
    assert complaints("promtool", "check", "rules", RULES) == (0, "")
    assert complaints("promtool", "test", "rules", plan) == (0, "")
