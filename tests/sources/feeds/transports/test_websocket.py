"""The driver over real sockets, with its patience cut short."""

import asyncio
import json
import logging
import socket
import time

import pytest
from feed_support import playing, run, scripted, send, until

from ted_stream.errors import InputError
from ted_stream.sources.feeds.address import Address
from ted_stream.sources.feeds.driver import PAUSES, Timeouts, first_of
from ted_stream.sources.feeds.health import Health
from ted_stream.sources.feeds.retries import Backoff
from ted_stream.sources.feeds.transports.websocket import LARGEST_MESSAGE, OVERSIZED, WebsocketDriver
from ted_stream.sources.feeds.venues.alpaca import Alpaca
from ted_stream.sources.feeds.venues.binance import Binance
from ted_stream.sources.feeds.venues.json import Generic
from ted_stream.sources.feeds.venues.kraken import Kraken
from ted_stream.sources.feeds.venues.massive import Massive

KEY, SECRET = "PKEXAMPLEKEY", "an-example-secret"


def tick(number, symbol="A"):
    return {"symbol": symbol, "time": 1_736_121_600 + number, "price": number}


class Client:
    """A driver, with all that it delivers and says."""

    full, lagging, since = False, False, None

    def __init__(self, venue=Generic, symbols=("A",), is_open=lambda _: True, **timeouts):
        self.kind, self.symbols, self.is_open, self.timeouts = venue, symbols, is_open, Timeouts(**timeouts)
        self.health, self.prices, self.losses, self.said = Health(), [], [], []

    def put(self, delivery):
        self.prices += delivery.ticks.price.tolist()
        self.losses += [delivery.lost] if delivery.lost else []

    async def read(self, url):
        address = Address(self.kind, url)
        await WebsocketDriver(
            self.kind(self.symbols, keys=address.keys), address, self, self.health,
            inform=self.said.append, warn=self.said.append, is_open=self.is_open,
            timeouts=self.timeouts, backoff=Backoff(0.01, 0.05, 0.2),
        ).run()  # fmt: skip

    def follow(self, *scripts, stop_when=lambda: False, address=lambda url: url, **options):
        async def main():
            async with scripted(*scripts, **options) as url:
                await first_of(self.read(address(url)), until(stop_when))

        run(main())
        return self

    def mentions(self, words):
        return [line for line in self.said if words in line]


@pytest.fixture
def keys(monkeypatch):
    monkeypatch.setenv("APCA_API_KEY_ID", KEY)
    monkeypatch.setenv("APCA_API_SECRET_KEY", SECRET)


def test_it_reconnects_after_a_drop_or_a_close_and_says_which():
    client = Client().follow(playing(tick(1), then="drop"), playing(tick(2), then="close"), playing(tick(3)))
    assert (client.prices, client.losses) == ([1, 2, 3], ["broken", "closed"])
    assert client.health.reconnects == client.health.outages == len(client.mentions("are back")) == 2


def test_it_waits_for_a_server_that_is_not_up_yet():
    async def main():
        with socket.socket() as reserved:  # bound, so that nothing else can be listening there
            reserved.bind(("127.0.0.1", 0))
            url = f"ws://127.0.0.1:{reserved.getsockname()[1]}"
            await first_of(client.read(url), until(lambda: client.health.reconnects >= 3))

    client = Client()
    run(main())
    assert client.mentions("nothing is listening") and not client.losses


def test_a_server_that_answers_pings_and_sends_nothing_is_mute_and_earns_patience():
    stall = playing(then="stall")
    client = Client(silence=0.3).follow(playing(tick(1), then="stall"), stall, playing(tick(2)))
    assert client.prices == [1, 2]
    assert client.mentions("no message for 0.3 s") and client.mentions("no message for 0.6 s")


def test_a_dead_link_is_found_even_when_the_market_is_closed():
    async def deaf(connection):
        connection.transport.pause_reading()
        await connection.wait_closed()

    client = Client(is_open=lambda _: False, ping=0.2).follow(deaf, playing(tick(1)))
    assert client.prices == [1] and client.mentions("no answer to a ping")


def test_a_closed_market_is_quiet_until_it_opens():
    async def night(connection):
        await until(lambda: "closed" in client.health.status)
        await asyncio.sleep(0.5)
        client.at_dawn = client.health.reconnects, client.mentions("no tick yet")
        await connection.wait_closed()

    client = Client(is_open=lambda _: hasattr(client, "at_dawn"), silence=0.1, first_tick=0.1)
    client.follow(night, playing(tick(1)))
    assert client.at_dawn == (0, []) and client.health.reconnects == 1


def test_heartbeats_count_as_life():
    async def beating(connection):
        for _ in range(30):
            await send(connection, {"channel": "heartbeat"})
            await asyncio.sleep(0.03)
        await playing()(connection)

    assert Client(Kraken, silence=0.4).follow(beating).health.reconnects == 0


def test_a_blocked_event_loop_is_not_the_feeds_silence():
    async def blocking(connection):
        await send(connection, tick(1))
        await until(lambda: client.prices)
        time.sleep(1.2)
        await asyncio.sleep(0.3)
        await playing(tick(2))(connection)

    client = Client(silence=1)
    assert client.follow(blocking).prices == [1, 2] and client.health.reconnects == 0


def test_garbage_is_counted_and_costs_nothing_else():
    async def script(connection):
        await connection.send(b"\xff\xfe", text=True)
        junk = [
            "",
            "{",
            "null",
            "7",
            '"text"',
            "[[]]",
            "[" * 5000,
            b"\x00\x01",
            tick(0) | {"time": "\x1b[2J"},
        ]
        await playing(tick(1), *junk, [tick(2), tick(9) | {"price": float("nan")}], tick(3))(connection)

    client = Client().follow(script)
    assert client.prices == [1, 2, 3]
    assert (client.health.snapshot()["malformed"], client.health.reconnects) == (11, 0)
    assert 1 <= len(client.mentions("malformed")) <= 2


def test_a_large_message_is_read_and_an_oversized_one_costs_a_reconnection():
    large, oversized = (tick(n) | {"note": "x" * size} for n, size in ((1, 2 << 20), (9, LARGEST_MESSAGE)))
    client = Client().follow(playing(large, oversized, then="stall"), playing(tick(2)))
    assert (client.prices, client.losses, client.health.counts[OVERSIZED]) == ([1, 2], ["broken"], 1)


def test_a_burst_waits_in_the_socket_while_the_sink_is_full():
    async def burst(connection):
        await playing(*([tick(n) for n in range(k, k + 500)] for k in range(0, 60_000, 500)))(connection)

    async def main():
        async with scripted(burst) as url:
            reading = asyncio.create_task(client.read(url))
            await until(lambda: client.health.counts[PAUSES])
            await asyncio.sleep(0.6)
            assert client.health.messages < 40 and not client.prices
            client.full = False
            await reading

    client = Client(silence=0.4)
    client.full = True
    run(main())
    assert client.prices == list(range(60_000)) and client.health.reconnects == 0


def test_the_reader_gives_way_to_a_lagging_sink_but_never_stops_for_it():
    class Lagging(Client):
        asked = 0

        @property
        def lagging(self):
            self.asked += 1
            return True

    client = Lagging().follow(playing([tick(n) for n in range(2000)]))
    assert client.prices == list(range(2000)) and client.asked > 1


def test_throttling_is_waited_out():
    def throttle(connection, request):
        attempts.append(time.monotonic())
        if len(attempts) < 4:
            response = connection.respond(503 if len(attempts) == 3 else 429, "")
            response.headers.update({"Retry-After": "1"} if len(attempts) == 2 else {})
            return response
        return None

    attempts = []
    assert Client().follow(playing(tick(1)), process_request=throttle).prices == [1]
    assert attempts[1] - attempts[0] >= 0.2 and attempts[2] - attempts[1] >= 1


def test_backoff_grows_to_its_cap_with_jitter():
    backoff = Backoff()
    delays = [backoff.next() for _ in range(40)]
    assert delays[0] <= 0.5 and all(30 <= delay <= 60 for delay in delays[8:]) and len(set(delays)) == 40
    backoff.reset()
    assert backoff.next() <= 0.5


@pytest.mark.parametrize(("status", "words"), [(401, "keys"), (403, "keys"), (404, "--url"), (302, "--url")])
def test_a_refused_handshake_stops_and_a_redirect_is_not_followed(status, words):
    def refuse(connection, request):
        paths.append(request.path)
        response = connection.respond(status, "")
        response.headers["Location"] = "/elsewhere"
        return response

    paths = []
    with pytest.raises(InputError, match=f"HTTP {status}.*{words}"):
        Client().follow(playing(), process_request=refuse)
    assert paths == ["/"]


def test_refused_keys_stop_at_once_and_are_never_shown(keys, caplog):
    async def refuse(connection):
        await send(connection, [{"T": "success", "msg": "connected"}])
        logins.append(await connection.recv())
        await playing([{"T": "error", "code": 402, "msg": f"bad {logins[0]}"}], then="close")(connection)

    logins, client = [], Client(Alpaca)
    caplog.set_level(logging.DEBUG)
    with pytest.raises(InputError, match="keys were refused") as error:
        client.follow(refuse, logger=logging.Logger("server"))
    assert list(map(json.loads, logins)) == [{"action": "auth", "key": KEY, "secret": SECRET}]
    shown = f"{error.value} {client.said} {caplog.text} {client.health.snapshot()}"
    assert KEY not in shown and SECRET not in shown


def test_a_login_without_an_answer_is_tried_again(keys):
    client = Client(Alpaca, is_open=lambda _: False, ping=0.2)
    client.follow(playing(then="stall"), stop_when=lambda: client.mentions("no answer to the login"))


def test_secrets_in_the_address_are_never_shown():
    async def echo(connection):
        await send(connection, f"not json: {connection.request.path} hunter2")
        await until(lambda: client.mentions("malformed"))
        await connection.close(1008, f"bad {connection.request.path}")

    def with_secrets(url):
        return url.replace("//", "//me:hunter2@") + "/v1/pathtoken99?key=querytoken99"

    client = Client()
    client.follow(echo, playing(), address=with_secrets)
    shown = f"{client.said} {client.health.snapshot()}"
    assert "bad /v1/***" in shown and "token99" not in shown and "hunter2" not in shown


@pytest.mark.parametrize("url", ["http://127.0.0.1/?key=hunter2", "ws://127.0.0.1:hunter2/", "hunter2", ""])
def test_a_bad_address_is_refused_without_quoting_it(url):
    with pytest.raises(InputError, match="--url must") as error:
        Address(Generic, url)
    assert "hunter2" not in str(error.value)


def test_keys_are_required_and_go_only_over_tls(monkeypatch, keys):
    # An Address only checks text; nothing connects.
    with pytest.raises(InputError, match="unencrypted"):
        Address(Alpaca, "ws://feed.invalid")
    monkeypatch.delenv("APCA_API_SECRET_KEY")
    with pytest.raises(InputError, match="APCA_API_SECRET_KEY in the environment"):
        Address(Alpaca, "wss://feed.invalid")


def test_massives_key_is_found_under_its_former_name(monkeypatch):
    monkeypatch.delenv("MASSIVE_API_KEY", raising=False)
    monkeypatch.setenv("POLYGON_API_KEY", KEY)
    assert Address(Massive, "ws://127.0.0.1:1").keys == (KEY,)


def test_a_proxy_does_not_divert_loopback(monkeypatch):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        for name in ("ws_proxy", "http_proxy", "https_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{reserved.getsockname()[1]}")
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        client = Client()
        assert client.follow(playing(tick(1)), stop_when=lambda: client.health.reconnects).prices == [1]


def test_subscriptions_are_paced_and_repeated_on_each_connection():
    async def note(connection):
        for _ in range(3):
            requests.append((json.loads(await connection.recv())["params"], time.monotonic()))
        await playing(then="close" if len(requests) == 3 else "end")(connection)

    requests = []
    Client(Binance, [f"S{n}" for n in range(250)]).follow(note)
    assert [len(streams) for streams, _ in requests] == [100, 100, 50] * 2
    assert requests[2][1] - requests[0][1] > 0.4


def test_a_symbol_that_never_ticks_is_warned_of_once():
    client = Client(symbols=("A", "btcusd"), first_tick=0.2)
    client.follow(playing(tick(1), tick(2, "BTCUSD"), then="stall"), stop_when=lambda: client.mentions("yet"))
    assert client.mentions("yet") == [
        "no tick yet for btcusd; check the spelling against the feed's (it does send 'BTCUSD')"
    ]


def test_a_feed_that_ends_between_two_deliveries_has_been_heard(monkeypatch):
    monkeypatch.setattr("ted_stream.sources.feeds.driver.BEAT", 2.0)
    client = Client().follow(playing(tick(1)))
    assert client.prices == [1] and client.health.snapshot()["silence"] is not None
