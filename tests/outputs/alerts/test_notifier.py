"""Apprise against a receiver on loopback."""

import json
import logging
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from feed_support import minutes

import ted_stream as ts
from ted_stream.outputs.alerts import webhook
from ted_stream.outputs.alerts.notifier import Notifier

NAME = "__a__ @everyone <!channel> <at>boss</at> [x](http://127.0.0.1/)"
ALERT = ts.Alert("stale", None, 1, symbols=(NAME,))


@pytest.fixture
def receiver(monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.posts.append((self.path, json.loads(self.rfile.read(int(self.headers["Content-Length"])))))
            self.send_response(server.statuses.pop(0) if server.statuses else 200)
            self.send_header("Content-Length", "0")
            self.end_headers()

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(webhook, "FIRST_RETRY_SECONDS", 0.01)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.posts, server.statuses, server.host = [], [], f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def deliver(notifier, *alerts):
    notifier.open()
    notifier.send(list(alerts))
    notifier.close()


def test_a_run_tells_each_address_of_each_alert(receiver):
    urls = [f"json://{receiver.host}/one?tags=a,b", f"json://{receiver.host}/two"]
    ts.replay(minutes(), "Y", every="1min", period="3h", limits="Y:A=9..10", alerts="limit", notify=urls)
    assert sorted(path for path, _ in receiver.posts) == ["/one", "/two"]
    assert all(body["title"] == "ted-stream: limit" and "Y" in body["message"] for _, body in receiver.posts)


def test_what_fails_waits_for_the_next_run_and_the_address_is_never_shown(receiver, tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "apprise")
    url, said = f"json://me:hunter2@{receiver.host}/hunter2", []
    receiver.statuses += [503] * 100
    deliver(Notifier(url, said.append, tmp_path / "webhook.json"), ALERT)
    (outbox,) = tmp_path.iterdir()
    assert "HTTP 503" in said[0] and "next run" in said[-1]
    assert "hunter2" not in f"{said} {caplog.text} {outbox} {outbox.read_text()}"
    receiver.statuses[:], receiver.posts[:] = [200, 404], []
    deliver(again := Notifier(url, said.append, tmp_path / "webhook.json"), ALERT, ts.Alert("stale", None, 2))
    assert again.counts == {"sent": 1, "failed attempts": 0, "dropped": 1}
    assert NAME in receiver.posts[0][1]["message"]


def test_a_name_mentions_nobody_in_a_chat(receiver):
    deliver(Notifier(f"mmost://{receiver.host}/token", print), ALERT)
    text = receiver.posts[0][1]["text"]
    assert NAME in text.replace("\u200b", "").replace("\\", "")
    assert not [
        each for each in ("__a__", "@everyone", "<!channel>", "<at>", "](", "http://") if each in text
    ]


def test_a_bad_address_is_refused_without_quoting_it(caplog):
    with pytest.raises(ts.InputError, match="Apprise knows") as error:
        ts.Alerts(notify="nosuch://hunter2")
    assert "hunter2" not in f"{error.value} {caplog.text}"
