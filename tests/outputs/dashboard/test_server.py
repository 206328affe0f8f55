"""The dashboard's port, over real sockets on loopback."""

import csv
import io
import json
import re
import socket
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families
from watching_support import MARKUP, command, settings_of, shifting, ticks
from websockets.exceptions import ConnectionClosedError, InvalidStatus
from websockets.sync.client import connect

import ted_stream as ts
from ted_stream.outputs.dashboard.access import Access
from ted_stream.pipeline.runner import Runner

TOKEN = "a-token-for-this-test"
ODD = f'{MARKUP}"\\\n'
PRICES = shifting(names=("A", "B", ODD, "D", "Y", "Z"))


@contextmanager
def serving(**options):
    health, alerts = (
        {"connected": True, "messages": 7, "silence": None},
        ts.Alerts(limits=["Y:A=..2", "Z:@market=5.."]),
    )
    with (
        ts.Dashboard(0, alerts=alerts, health=health.copy, **options) as dashboard,
        Runner(settings_of(PRICES), {"alerts": alerts, "dashboard": dashboard}) as run,
    ):
        run.address, run.health = urlsplit(dashboard.url).netloc, health
        yield run


def get(run, path, method="GET", **headers):
    with closing(HTTPConnection(run.address, timeout=20)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.text = response.read().decode()
    return response


def browser(run, **options):
    return connect(f"ws://{run.address}/ws", proxy=None, max_size=None, **options)


def next_of(kind, connection):
    return next(message for message in map(json.loads, connection) if message["type"] == kind)


def test_betas_are_null_until_ready_and_then_the_streams():
    with serving() as run:
        early = json.loads(get(run, "/betas").text)
        assert (early["time"], early["status"]) == (None, "warming up")
        assert (early["targets"]["Y"]["ready"], early["targets"]["Y"]["hedge_r2"]) == (False, None)
        assert set(early["targets"]["Y"]["beta"].values()) == {None}
        run.push(ticks(PRICES[:510]))
        late, stream = json.loads(get(run, "/betas?target=Z").text), run.monitor.stream
        assert (late["time"], list(late["targets"])) == ("2025-01-06T08:20:00+00:00", ["Z"])
        assert late["targets"]["Z"]["beta"] == stream.rolling("Z").beta.to_dict()
        assert late["targets"]["Z"]["hedge"] == stream.hedge("Z").to_dict()
        now, found = stream.current("Z"), late["targets"]["Z"]
        assert (found["current"], found["current_stderr"]) == (now.beta.to_dict(), now.stderr.to_dict())
        assert found["current_market_beta"] == now.simple_beta[found["market"]]
        assert found["breaches"] == ["@market"]
        rows = csv.DictReader(io.StringIO(get(run, "/series.csv?target=Y").text))
        assert {row["target"] for row in rows} == {"Y"}
        assert get(run, "/betas?target=Q").status == get(run, "/other").status == 404


def test_health_follows_the_feed():
    with serving() as run:
        assert (get(run, "/healthz").status, get(run, "/healthz").text) == (200, '{"status":"warming up"}')
        run.push(ticks(PRICES[:50]))
        assert get(run, "/healthz").text == '{"status":"running"}'
        run.health.update(trouble="blind", cause="no tick counts")
        answer = get(run, "/healthz")
        assert (answer.status, json.loads(answer.text)) == (
            503,
            {"status": "blind", "cause": "no tick counts"},
        )
        assert "ted_stream_healthy 0.0" in get(run, "/metrics").text
        run.health["connected"] = False
        assert get(run, "/healthz").status == 503
        run.health["status"] = "stopped"
        assert get(run, "/healthz").status == 200


def test_prometheus_reads_the_metrics():
    def scrape():
        families = text_string_to_metric_families(get(run, "/metrics").text)
        return {
            (each.name, *each.labels.values()): each.value for family in families for each in family.samples
        }

    with serving() as run:
        assert not any(name in ("ted_stream_beta", "ted_stream_hedge_r2") for name, *_ in scrape())
        run.push(ticks(PRICES))
        samples = scrape()
    assert samples["ted_stream_beta", ODD, "Z"] == pytest.approx(0.8, abs=0.03)
    assert samples["ted_stream_current_beta", "A", "Y"] == pytest.approx(2.5, abs=0.05)
    assert samples["ted_stream_open_breaches", "Y"] == samples["ted_stream_open_breaches", "Z"] == 1
    assert samples["ted_stream_alerts_total", "shift"] == 1
    assert samples["ted_stream_windows_total",] == 59
    assert samples["ted_stream_feed_events_total", "messages"] == 7


def test_other_hosts_and_origins_are_refused():
    with serving() as run:
        assert run.address.startswith("127.0.0.1:")
        assert get(run, "/", Host="localhost:9000").status == 200  # as through a tunnel
        assert get(run, "/betas", Host="localhost.example").status == 403
        assert get(run, "/betas", Origin="http://other.example").status == 403
        for origin in ("http://other.example", "http://127.0.0.1:1", "null"):
            with pytest.raises(InvalidStatus, match="403"):
                browser(run, origin=origin)
        with browser(run, origin=f"http://{run.address}") as connection:
            assert next_of("outline", connection)["targets"] == ["Y", "Z"]


@pytest.mark.parametrize("address", ["0.0.0.0:80", "[::]:80", "monitor.example:80"])
def test_an_address_beyond_loopback_needs_a_token(address):
    with pytest.raises(ts.InputError, match="needs a token"):
        Access(address, None)
    assert Access(address, TOKEN).port == 80


def test_a_token_guards_everything_but_whether_all_is_well(monkeypatch):
    monkeypatch.setenv("TED_STREAM_DASHBOARD_TOKEN", TOKEN)
    with serving() as run:
        for path in ("/", "/betas", "/metrics", "/series.csv", "/ws", "/?token=wrong", "/?token=%C3%A9"):
            assert get(run, path).status == 401
        assert get(run, "/metrics", Authorization=f"Bearer {TOKEN}", Host="monitor.example").status == 200
        assert (get(run, "/healthz").status, get(run, "/healthz").text) == (200, '{"status":"ok"}')
        run.health["connected"] = False
        assert (get(run, "/healthz").status, get(run, "/healthz").text) == (503, '{"status":"failing"}')
        signed_in = get(run, f"/?token={TOKEN}")
        assert signed_in.status == 303
        page = get(run, "/", Cookie=signed_in.headers["Set-Cookie"].partition(";")[0])
        assert page.status == 200
        assert TOKEN not in page.text
    with pytest.raises(ts.InputError, match="16 or more"):
        Access(0, "short")


def test_a_busy_port_is_refused_at_once():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(ts.InputError, match="in use"):
        ts.Dashboard(taken.getsockname()[1])


@pytest.mark.parametrize("message", ["{", "[]", '{"target":-1,"factors":null}', '{"target":0,"factors":[9]}'])
def test_a_bad_message_closes_only_its_own_connection(message):
    with serving() as run, browser(run) as bad, browser(run) as good:
        bad.send(message)
        with pytest.raises(ConnectionClosedError, match="by position"):
            next_of("never", bad)
        good.send('{"target":0,"factors":null}')
        assert next_of("target", good)["ready"] is False


def test_a_browser_that_stops_reading_holds_up_nobody_and_a_late_one_gets_the_history():
    with serving() as run, browser(run, max_queue=1, close_timeout=0) as stuck:
        run.push(ticks(PRICES[:600]))
        for _ in range(50):
            stuck.send('{"target":0,"factors":[0,1,2,3,0,1,2,3]}')
        run.push(ticks(PRICES[600:]))
        with browser(run) as late:
            late.send('{"target":0,"factors":[0]}')
            while (view := next_of("target", late))["seen"] < 59:
                pass
        spot = view["curves"][0]["spot"][0]
        assert (len(spot), round(spot[0], 1), round(spot[-1], 1)) == (59, 1.5, 2.5)
        assert "shift" in [alert["kind"] for alert in view["alerts"]]


def test_a_replay_serves_its_results_until_interrupted(tmp_path, monkeypatch, capsys):
    run, answers = SimpleNamespace(), []

    def look_and_interrupt(_seconds):
        run.address = re.search(r"dashboard: http://(.*)/", capsys.readouterr().err)[1]
        answers.append(json.loads(get(run, "/betas").text))
        raise KeyboardInterrupt

    monkeypatch.setattr("ted_stream.cli.watching.sleep", look_and_interrupt)
    shifting(500).to_csv(tmp_path / "prices.csv")
    flags = "--target", "Y,Z", "--every", "1min", "--period", 400, "--dashboard", 0
    assert command("replay", tmp_path / "prices.csv", *flags) == 0
    assert answers[0]["status"] == "finished"
    assert answers[0]["targets"]["Y"]["beta"]["A"] == pytest.approx(1.5, abs=0.03)
    with pytest.raises(ConnectionRefusedError):
        get(run, "/")
