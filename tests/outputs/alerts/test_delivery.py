"""Alerts in a run: where they go, and what a restart or a failing receiver does to them."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from watching_support import MARKUP, SHIFT_ROW, command, eventually, settings_of, shifting, ticks

import ted_stream as ts
from ted_stream.outputs.alerts import staleness, webhook
from ted_stream.pipeline.runner import Runner

SECRET = "s3cr3t"


@pytest.fixture
def receiver(monkeypatch):
    """Answers with `statuses` in turn, then 200, and only while `open` is set."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.open.wait(30)
            status = server.statuses.pop(0) if server.statuses else 200
            server.posts.append((status, body, self.headers))
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(webhook, "FIRST_RETRY_SECONDS", 0.01)
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.posts, server.statuses, server.open = [], [], threading.Event()
    server.url = f"http://user:{SECRET}@127.0.0.1:{server.server_port}/hooks/{SECRET}"
    server.open.set()
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.open.set()
    server.shutdown()
    server.server_close()


def run(prices, state=None, *, crash=False, **options):
    found = []
    try:
        with Runner(settings_of(prices), {"alerts": ts.Alerts(found.append, **options)}, state) as running:
            running.push(ticks(prices))
            if crash:
                raise InterruptedError
    except InterruptedError:
        pass
    return found


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_the_command_sends_an_alert_to_the_terminal_the_file_and_the_webhook(tmp_path, receiver, capsys):
    shifting().to_csv(tmp_path / "prices.csv")
    flags = (
        "--target",
        "Y,Z",
        "--every",
        "1min",
        "--period",
        400,
        "--alerts",
        "shift,limit",
        "--limit",
        "Y:A=..2",
    )
    sinks = (
        "--alerts-out",
        tmp_path / "alerts.jsonl",
        "--webhook",
        receiver.url,
        "--state",
        tmp_path / "state",
    )
    assert command("replay", tmp_path / "prices.csv", *flags, *sinks) == 0
    written, printed = lines(tmp_path / "alerts.jsonl"), capsys.readouterr()
    assert [(each["kind"], each["target"], each["factor"]) for each in written] == [
        ("shift", "Y", "A"),
        ("limit", "Y", "A"),
    ]
    assert written[0]["time"] == "2025-01-06T10:20:00+00:00"
    assert "alert: 2025-01-06 10:20:00 UTC Y: beta on A rose from 1." in printed.out
    assert [body for _, body, _ in receiver.posts] == written
    assert receiver.posts[0][2]["Authorization"] == "Basic dXNlcjpzM2NyM3Q="
    stored = b"".join(path.read_bytes() for path in (tmp_path / "state").rglob("*") if path.is_file())
    assert SECRET not in printed.out + printed.err + stored.decode("latin-1")


@pytest.mark.parametrize("crash", [False, True])
@pytest.mark.parametrize("cut", [SHIFT_ROW - 30, SHIFT_ROW + 30])
def test_a_restart_neither_loses_nor_repeats_an_alert(tmp_path, crash, cut):
    prices, options = shifting(), {"limits": "Y:A=..2", "file": tmp_path / "alerts.jsonl"}
    unbroken = run(prices, limits="Y:A=..2")
    parts = run(prices[:cut], tmp_path / "state", crash=crash, **options) + run(
        prices, tmp_path / "state", **options
    )
    assert len(unbroken) >= 2
    assert parts == unbroken
    assert [each["id"] for each in lines(options["file"])] == [alert.id for alert in unbroken]


def test_the_file_takes_no_alert_twice_and_survives_a_torn_line(tmp_path):
    path = tmp_path / "alerts.jsonl"
    run(shifting(), file=path)
    whole = path.read_text()
    path.write_text(whole + '{"id":"ab')
    run(shifting(), file=path)
    assert path.read_text() == whole + '{"id":"ab\n'


def test_a_file_of_something_else_is_left_alone(tmp_path):
    (path := tmp_path / "ticks.jsonl").write_text('{"time":1}\n')
    with pytest.raises(ts.InputError, match="holds something else"):
        run(shifting(), file=path)
    assert path.read_text() == '{"time":1}\n'


def test_a_callback_that_raises_does_not_stop_the_run():
    warnings = []
    alerts = ts.Alerts(lambda alert: 1 / 0, warn=warnings.append)
    betas = ts.replay(shifting(), "Y", every="1min", period=400, observers={"alerts": alerts})
    assert betas["period_start"].nunique() == 3
    assert "ZeroDivisionError" in warnings[0]


def test_a_webhook_that_hangs_stalls_nothing_and_its_alerts_wait_for_the_next_run(
    tmp_path, receiver, monkeypatch
):
    warnings, state = [], tmp_path / "state"
    options = {"webhook": receiver.url, "outbox": state / "webhook.json", "warn": warnings.append}
    receiver.open.clear()
    with monkeypatch.context() as patch:
        patch.setattr(webhook, "CLOSING_SECONDS", 0.05)
        found = run(shifting(), state, limits="Y:A=..2", **options)
    assert not receiver.posts
    assert warnings == [f"{len(found)} alerts did not reach the webhook; the next run will send them"]
    receiver.open.set()
    eventually(lambda: receiver.posts)
    receiver.posts.clear()
    for _ in range(2):
        assert run(shifting(), state, **options) == []
    assert [body["id"] for _, body, _ in receiver.posts] == [alert.id for alert in found]


def test_a_webhook_is_retried_after_an_error_but_not_after_a_refusal_or_a_redirect(receiver):
    warnings, receiver.statuses = [], [503, 429, 200, 404, 302]
    hook = webhook.Webhook(receiver.url, warnings.append)
    hook.open()
    hook.send([ts.Alert("stale", None, number, symbols=(MARKUP,)) for number in range(4)])
    eventually(lambda: not hook.waiting)
    hook.close()
    assert [body["window"] for _, body, _ in receiver.posts] == [0, 0, 0, 1, 2, 3]
    assert hook.counts == {"sent": 2, "failed attempts": 2, "dropped": 2}
    assert "<" not in receiver.posts[0][1]["text"]
    assert "HTTP 503" in warnings[0]
    assert SECRET not in "".join(warnings)


def test_the_webhooks_queue_is_bounded():
    hook = webhook.Webhook("http://127.0.0.1/never-opened", print)
    hook.send([ts.Alert("stale", None, number) for number in range(webhook.MOST_WAITING + 5)])
    assert (hook.waiting, hook.counts["dropped"]) == (webhook.MOST_WAITING, 5)


@pytest.mark.parametrize(
    "url", [f"127.0.0.1/{SECRET}", f"ftp://127.0.0.1/{SECRET}", f"http://127.0.0.1:x/{SECRET}"]
)
def test_a_bad_address_is_refused_without_being_shown(url):
    with pytest.raises(ts.InputError) as error:
        ts.Alerts(webhook=url)
    assert SECRET not in str(error.value)


def test_a_symbol_that_comes_and_goes_is_announced_once_until_it_stays_away():
    prices = shifting()
    for first, last in ((100, 120), (140, 160), (180, 200), (220, 1200)):
        prices.iloc[first:last, 3] = np.nan
    found = run(prices, kinds="stale")
    assert [(alert.symbols, alert.resolved) for alert in found] == [
        (("D",), False),
        (("D",), True),
        (("D",), False),
    ]
    assert prices.index[100] < found[0].time < prices.index[110]


def test_a_feed_that_stops_raises_an_alert_without_any_tick(monkeypatch):
    monkeypatch.setattr(staleness, "POLL_SECONDS", 0.005)
    monkeypatch.setattr(staleness, "GRACE_SECONDS", 0.05)
    found, health = [], {"connected": True, "silence": 0}
    with Runner(settings_of(shifting()), {"alerts": ts.Alerts(found.append, health=health.copy)}):
        for count, change in enumerate(({"connected": False}, {"connected": True}, {"silence": 3600}), 1):
            health.update(change)
            eventually(lambda count=count: len(found) == count)
    assert [(alert.kind, alert.resolved) for alert in found] == [
        ("stale", False),
        ("stale", True),
        ("stale", False),
    ]
