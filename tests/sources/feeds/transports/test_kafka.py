"""Against librdkafka's own broker, on loopback."""

import asyncio
import json
import shutil
from itertools import count

import pandas as pd
import pytest
from confluent_kafka import Producer
from feed_support import CHOICES, assert_same, items, minutes, run, until

import ted_stream as ts
from ted_stream.sources.feeds import driver
from ted_stream.sources.feeds.retries import Backoff
from ted_stream.sources.feeds.transports import kafka, partitions

PRICES = minutes(2)
TICKS = items(PRICES)
NAMES = (f"ticks{number}" for number in count())


@pytest.fixture(scope="module")
def producer():
    return Producer({"test.mock.num.brokers": 1, "log_level": 0})


@pytest.fixture
def topic(producer, monkeypatch):
    monkeypatch.setattr(partitions, "GRACE", 0.1)
    monkeypatch.setattr(kafka, "_MARK_EVERY", 0.0)
    monkeypatch.setattr(driver, "Backoff", lambda: Backoff(0.001, 0.001))
    return Topic(producer)


class Topic:
    """It has four partitions, of which the last stays empty."""

    def __init__(self, producer):
        self.producer, self.name = producer, next(NAMES)
        (broker,) = producer.list_topics(self.name, timeout=30).brokers.values()
        self.url = f"kafka://127.0.0.1:{broker.port}/{self.name}"

    def write(self, ticks):
        for tick in ticks:
            self.producer.produce(self.name, json.dumps(tick), partition=ord(tick.get("symbol", "A")) % 3)
        self.producer.flush()

    def follow(self, query="?start=earliest", meanwhile=None, **options):
        """Stops once `meanwhile`, which is given the run's health, has returned."""

        async def main():
            task = asyncio.create_task(ts.live("kafka", "Y", url=self.url + query, **options))
            if meanwhile is not None:
                await meanwhile(options["health"])
                options["stop"].set()
            return await task

        options = CHOICES | {"stop": asyncio.Event(), "health": ts.Health(), "lateness": "100ms"} | options
        return run(main())


def replayed(**options):
    return ts.replay(PRICES, "Y", **CHOICES | options)


def test_a_backlog_is_merged_by_time_past_an_idle_partition_a_false_stamp_and_rubbish(topic, monkeypatch):
    monkeypatch.setattr(kafka, "_MESSAGES_AT_ONCE", 100)
    odd = [TICKS[0] | {"time": "2030-01-01T00:00:00Z"}, {"type": "error", "message": "stop"}, {}]
    topic.write(sorted(TICKS[:100] + odd + TICKS[100:], key=lambda tick: ord(tick.get("symbol", "A")) % 3))
    frame = topic.follow(periods=2)
    assert_same(frame, replayed())
    assert frame.attrs["counts"]["malformed messages dropped"] == 2


def test_kills_and_stops_lose_and_repeat_nothing(topic, tmp_path):
    """A copy of the folder, made while the run is idle, is what a kill would leave."""

    async def kill(health):
        await until(lambda: health.time and health.time >= pd.Timestamp(TICKS[end - 10]["time"]).value)
        await asyncio.sleep(0.1)
        await until(lambda: not health.queue)
        shutil.copytree(folder, tmp_path / "killed")

    async def connect(health):
        await until(lambda: health.connected)

    folder = tmp_path / "run"
    folder.mkdir()
    files = {"state": folder / "state", "out": folder / "betas.csv", "record": folder / "ticks.csv"}
    options = files | {"query": "", "every": "5min", "lateness": "90s"}
    topic.write([TICKS[0] | {"price": 1}])  # before the first run, which starts at the end
    topic.follow(meanwhile=connect, **options)
    for start, end, killed in (0, 173, True), (173, 342, False), (342, 448, True):
        topic.write(TICKS[start:end])
        topic.follow(meanwhile=kill, **options)
        shutil.rmtree(folder if killed else tmp_path / "killed")
        if killed:
            (tmp_path / "killed").rename(folder)
    topic.write(TICKS[448:])
    topic.follow(**options | {"lateness": "100ms", "periods": 1})
    replayed(every="5min", out=tmp_path / "replayed.csv")
    assert files["out"].read_bytes() == (tmp_path / "replayed.csv").read_bytes()
    assert len(pd.read_csv(files["record"])) == len(TICKS)


def test_messages_that_expired_unread_are_an_outage(topic, tmp_path, caplog):
    topic.write(TICKS[:305])
    topic.follow(state=tmp_path, periods=1, stale="1h")
    topic.write(TICKS[305:400])
    for _ in range(7):  # the broker keeps 5 MB of a partition
        topic.write([{"type": "padding", "text": "x" * 900_000}])
    topic.write(TICKS[400:])
    counts = topic.follow(state=tmp_path, periods=1, stale="1h").attrs["counts"]
    assert "before they were read" in caplog.text and counts[kafka.EXPIRED] >= 38
    assert counts["prices carried over an interval without a tick"] == 0


def test_brokers_that_cannot_be_reached_do_not_move_the_clock(topic, monkeypatch):
    async def script(health):
        await until(lambda: health.ticks)
        away.append(True)
        await until(lambda: health.reconnects)
        topic.write(TICKS[302:])
        away.clear()
        await until(lambda: health.ticks == len(TICKS))

    async def ask(self, which, original=kafka.KafkaDriver._ask):
        if away:
            await asyncio.sleep(0.6)
            error = self._address.library.KafkaError
            raise self._address.library.KafkaException(error(error._TIMED_OUT))
        return await original(self, which)

    away = []
    monkeypatch.setattr(kafka.KafkaDriver, "_ask", ask)
    topic.write(TICKS[:302])
    frame = topic.follow(meanwhile=script, lateness="500ms")
    assert_same(frame, replayed())
    assert frame.attrs["counts"]["outages"] == 0


@pytest.mark.parametrize(
    ("url", "words"),
    [
        (None, "kafka://HOST"),
        ("kafka://me:hunter2@127.0.0.1:1", "one topic"),
        ("kafka://127.0.0.1:1/t?start=hunter2", "earliest or latest"),
        ("kafka://127.0.0.1:1/t?enable.auto.commit=true", "kept in --state"),
    ],
)
def test_a_bad_address_is_refused_without_quoting_it(url, words):
    with pytest.raises(ts.InputError, match=words) as error:
        kafka.Topic(url)  # it only checks text
    assert "hunter2" not in str(error.value)


def test_a_login_goes_over_tls_and_is_never_shown():
    address = kafka.Topic("kafka://me:hunter%402@127.0.0.1:1,127.0.0.1:2/t?sasl.mechanism=SCRAM-SHA-256")
    assert address.settings["security.protocol"] == "SASL_SSL"
    assert (address.settings["sasl.password"], address.settings["sasl.mechanism"]) == (
        "hunter@2",
        "SCRAM-SHA-256",
    )
    assert address.censor(f"{address.shown} hunter@2") == "kafka://127.0.0.1:1,127.0.0.1:2/t ***"
