"""From a socket to betas, against replay on the same ticks."""

import asyncio
import threading
import zipfile

import numpy as np
import pandas as pd
import pytest
from feed_support import (
    CHOICES,
    MONDAY,
    assert_same,
    items,
    live_on,
    minutes,
    playing,
    run,
    scripted,
    send,
    serve_into_live,
    until,
)  # fmt: skip
from pipeline_support import NEW_YORK, Recorder, panel, sessions

from ted_stream import Health
from ted_stream.api.live import live
from ted_stream.api.replay import replay
from ted_stream.errors import InputError
from ted_stream.estimator.events import WindowClosed
from ted_stream.pipeline.events import PeriodReport
from ted_stream.pipeline.live import workers as relay
from ted_stream.pipeline.monitor import Observer
from ted_stream.sources.feeds.inbox import DUPLICATES

FEEDS = ["binance", "coinbase", "kraken", "alpaca", "massive", "json"]
PRICES = minutes()
TICKS = items(PRICES)


def replayed(data=PRICES, **options):
    return replay(data, "Y", **CHOICES | options)


def rows_by_period(frame):
    return frame.groupby("period_start")["increments"].max().tolist()


def after(minute):
    return [each for each in TICKS if pd.Timestamp(each["time"]) > MONDAY + pd.Timedelta(minutes=minute)]


def up_to(minute):
    return TICKS[: 5 * (minute + 1)]


@pytest.mark.parametrize("prices", ["trades", "quotes"])
@pytest.mark.parametrize("feed", FEEDS)
def test_serve_into_live_equals_replay(feed, prices):
    """Uneven ticks with nanosecond stamps, two sessions, and a last period that the data cuts short."""
    rng = np.random.default_rng(1)
    wide = panel(sessions("2025-01-06", "2025-01-07", ("09:30", "11:10"), "30s")[:-50])
    ticks = wide.stack().rename_axis(["time", "symbol"]).rename("price").reset_index()
    ticks["time"] += pd.to_timedelta(rng.integers(-(10**10), 10**10, len(ticks)), "ns")
    ticks = ticks.sample(frac=0.9, random_state=1).sort_values("time")
    expected = replayed(ticks, tz=NEW_YORK)
    assert not expected["complete"].all()
    assert_same(serve_into_live(ticks, feed, prices=prices, tz=NEW_YORK), expected)


@pytest.mark.parametrize("feed", ["binance", "alpaca"])
def test_real_trades_give_the_betas_of_replay(market_data, feed):
    path, choices = market_data / "native/taq/three_symbols.csv", {"every": "30s", "period": "2h"}
    ticks = pd.read_csv(path, parse_dates=["DT"])
    if feed == "binance":  # its stamps are whole milliseconds, and a tick's age enters the estimate
        ticks["DT"] = ticks["DT"].dt.ceil("ms")
    expected = replay(ticks, "ETF", **choices)
    factors = expected["factor"].unique().tolist()
    assert_same(serve_into_live(path, feed, "ETF", factors=factors, **choices), expected)


def test_many_symbols_are_all_subscribed_before_play_begins():
    names = [f"F{n}" for n in range(205)]
    prices = pd.DataFrame(1.0, PRICES.index[:3], [*names, "Y"])
    assert serve_into_live(prices, "binance", factors=names).attrs["counts"]["ticks"] == 206 * 3


@pytest.mark.parametrize("period", ["day", 100, "133min"])
@pytest.mark.parametrize("calendar", [None, "XNYS"])
def test_periods_stops_at_exactly_that_many(period, calendar):
    prices = panel(sessions("2025-01-13", "2025-01-16"))
    choices = {"every": "5min", "period": period, "calendar": calendar, "tz": NEW_YORK}
    seen = Recorder()
    frame = serve_into_live(prices, "json", periods=2, observers={"seen": seen}, **choices)
    assert_same(frame, replayed(prices, **choices).iloc[:8])
    reported = sum(event.rows for event in seen.events if isinstance(event, PeriodReport))
    assert frame.attrs["counts"]["increments"] - reported == (
        period == "133min"
    )  # it ends inside an interval


def test_silence_closes_the_last_period_of_a_feed_of_old_stamps():
    assert_same(live_on(playing(TICKS, then="stall"), periods=3, lateness="100ms"), replayed())


def test_a_server_that_closes_at_its_end_and_starts_over_costs_nothing():
    assert_same(live_on(playing(TICKS, then="close"), periods=3, lateness="100ms"), replayed())


@pytest.mark.parametrize("feed", ["coinbase", "kraken", "json"])
def test_an_unlisted_symbol_is_masked_until_none_of_its_kind_is_left(feed, caplog):
    frame = serve_into_live(PRICES.drop(columns="C"), feed)
    assert_same(frame, live_on(playing(items(PRICES.drop(columns="C")))))
    assert caplog.text.count("does not list C") == 1
    for role, choice in ("factor", {"factors": "NOSUCH,NONE"}), ("target", {"targets": "NOSUCH"}):
        with pytest.raises(InputError, match=f"refused every {role}: NOSUCH"):
            serve_into_live(PRICES, feed, **choice)


def test_disorder_duplicates_and_a_wild_stamp_change_nothing():
    rng = np.random.default_rng(2)
    numbered = [each | {"id": number} for number, each in enumerate(TICKS)] * 2
    order = np.argsort([each["id"] + rng.uniform(0, 10) for each in numbered])
    messages = [numbered[place] for place in order]
    messages.insert(700, {"symbol": "A", "time": "2100-01-01T00:00:00Z", "price": 1})
    frame = live_on(playing(*messages), lateness="3min")
    assert_same(frame, replayed())
    assert frame.attrs["counts"][DUPLICATES] == len(TICKS)
    assert frame.attrs["counts"]["ticks with a wild stamp dropped"] == 1


@pytest.mark.parametrize("name", ["ticks.csv", "ticks.jsonl"])
def test_a_recording_replays_to_the_same_betas_through_an_outage_and_a_late_tick(tmp_path, name):
    async def first(connection):
        await send(connection, up_to(70))
        await until(lambda: health.time and health.time >= (MONDAY + pd.Timedelta("69min")).value)
        await playing(TICKS[50] | {"price": 103}, TICKS[5 * 70] | {"price": -1}, then="drop")(connection)

    health, path = Health(), tmp_path / name
    frame = live_on(first, playing(after(72)), record=path, health=health, max_gap="1h")
    assert rows_by_period(frame)[1] < 58 and (health.late, health.outages) == (1, 1)
    assert_same(frame, replayed(path, max_gap="1h"))


@pytest.mark.parametrize("then", ["drop", "close"])
def test_the_increment_across_an_outage_is_left_out(then):
    frame = live_on(playing(up_to(70), then=then), playing(after(72)), max_gap="1h")
    unmarked = live_on(playing(up_to(70), after(72)), max_gap="1h")
    totals = [each.attrs["counts"]["increments"] for each in (frame, unmarked)]
    assert totals == [177, 178] and frame.attrs["counts"]["outages"] == 1


def test_odd_symbols_survive_a_recording(tmp_path):
    names = {"A": 'a "b"', "B": "BTC/USD", "C": "币安人生", "D": "NA"}
    options = {"factors": list(names.values())}
    frame = serve_into_live(PRICES.rename(columns=names), "json", record=tmp_path / "r.csv", **options)
    assert_same(frame, replayed(tmp_path / "r.csv", **options))


@pytest.mark.parametrize(
    ("name", "words"), [("notes.csv", "not a recording"), ("a.parquet", ".csv or .jsonl")]
)
def test_a_recording_does_not_touch_another_file(tmp_path, name, words):
    (tmp_path / name).write_text(mine := "time,symbol,price\n2025-01-06 10:00,A,1")
    with pytest.raises(InputError, match=words):
        live_on(playing(TICKS), record=tmp_path / name)
    assert (tmp_path / name).read_text() == mine


class Stuck(Observer):
    """Holds up the estimator at its first window."""

    def __init__(self):
        self.stuck, self.go = threading.Event(), threading.Event()

    def notify(self, event):
        if isinstance(event, WindowClosed):
            self.stuck.set()
            self.go.wait(60)


def test_reading_and_journalling_go_on_while_the_estimator_is_stuck(tmp_path):
    async def script(connection):
        await send(connection, up_to(20))
        await until(observer.stuck.is_set)
        await send(connection, after(20))
        await until(lambda: health.ticks == len(TICKS) and health.queue > 150)
        observer.go.set()
        await playing()(connection)

    observer, health = Stuck(), Health()
    options = {"observers": {"stuck": observer}, "health": health, "lateness": "5min", "silence": "5min"}
    assert_same(live_on(script, state=tmp_path, **options), replayed())


def test_small_queues_lose_nothing(monkeypatch):
    monkeypatch.setattr(relay, "_WAITING_TICKS", 1)
    monkeypatch.setattr(relay, "_WAITING_PRICES", 1)
    assert_same(serve_into_live(PRICES, "binance", speed=30_000), replayed())


def test_an_error_on_the_estimators_thread_ends_the_run():
    class Failing(Observer):
        def notify(self, event):
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        live_on(playing(TICKS, then="stall"), observers={"failing": Failing()})


def test_a_full_disk_under_the_recording_stops_the_run_and_harms_nothing(tmp_path, monkeypatch):
    def full(file, data):
        raise OSError(28, "No space left on device")

    files = {"state": tmp_path / "state", "out": tmp_path / "b.csv", "record": tmp_path / "r.csv"}
    live_on(playing(TICKS), periods=1, **files)
    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"r\.csv: No space left"):
        patch.setattr("ted_stream.pipeline.live.recording.append", full)
        live_on(playing(TICKS, then="stall"), **files)
    live_on(playing(TICKS), **files)
    replayed(out=tmp_path / "whole.csv")
    assert files["out"].read_bytes() == (tmp_path / "whole.csv").read_bytes()


@pytest.mark.parametrize("joins_after", [40, 89])
def test_history_warms_up_a_live_run_and_overlap_counts_once(tmp_path, joins_after):
    replayed(PRICES.iloc[:90], state=tmp_path)
    frame = live_on(playing(after(joins_after)), state=tmp_path, periods=2)
    assert_same(frame, replayed().iloc[4:].reset_index(drop=True))


def test_a_live_run_takes_the_zone_and_the_order_of_symbols_from_its_state(tmp_path):
    prices = PRICES.tz_convert(NEW_YORK)
    replayed(prices.iloc[:90], state=tmp_path)
    naive = items(prices.tz_localize(None))
    frame = live_on(playing(naive), state=tmp_path, factors="D,C,B,A")
    assert_same(frame, replayed(prices).iloc[4:].reset_index(drop=True))


def test_a_damaged_checkpoint_falls_back_to_the_one_before(tmp_path, caplog):
    live_on(playing(up_to(90)), state=tmp_path)
    (tmp_path / "checkpoint.zip").write_bytes(b"damaged")
    frame = live_on(playing(TICKS), state=tmp_path)
    assert_same(frame.iloc[-8:], replayed().iloc[4:].set_axis(frame.index[-8:]))
    assert "falling back" in caplog.text


def test_a_period_that_history_completed_is_not_counted_again(tmp_path):
    replayed(PRICES.iloc[:61], state=tmp_path)
    frame = live_on(playing(TICKS), state=tmp_path, periods=1)
    assert_same(frame, replayed().iloc[4:8].reset_index(drop=True))


def test_a_restart_that_missed_ticks_is_an_outage(tmp_path):
    live_on(playing(up_to(70)), state=tmp_path, max_gap="1h")
    assert live_on(playing(after(72)), state=tmp_path, max_gap="1h").attrs["counts"]["increments"] == 177


def test_ticks_recorded_just_before_a_crash_are_taken_up(tmp_path):
    path = tmp_path / "ticks.csv"
    live_on(playing(TICKS), state=tmp_path / "state", record=path, periods=1)
    lines = [f"{pd.Timestamp(t['time']).value},{t['symbol']},{t['price']!r}\n" for t in up_to(65)[5 * 61 :]]
    path.write_text(path.read_text() + "".join(lines) + "\n17361")
    frame = live_on(playing(after(65)), state=tmp_path / "state", record=path)
    assert_same(frame, replayed().iloc[4:].reset_index(drop=True))
    assert_same(replayed(path), replayed())


@pytest.mark.parametrize("how", ["stop", "cancel"])
def test_a_stopped_run_hands_its_state_and_its_goal_to_the_next(tmp_path, how):
    async def first():
        async with scripted(playing(up_to(90), then="stall")) as url:
            task = asyncio.create_task(
                live("json", "Y", url=url, stop=stop, observers={"r": seen}, **options)
            )
            await until(lambda: any(isinstance(event, PeriodReport) for event in seen.events))
            stop.set() if how == "stop" else task.cancel()
            await asyncio.wait([task])
            assert task.cancelled() == (how == "cancel")

    stop, seen = asyncio.Event(), Recorder()
    options = CHOICES | {"state": tmp_path / "state", "out": tmp_path / "betas.csv", "periods": 2}
    run(first())
    assert pd.read_csv(options["out"])["complete"].tolist() == [True] * 4 + [False] * 4
    live_on(playing(TICKS), **options)
    assert pd.read_csv(options["out"])["complete"].tolist() == [True] * 8
    live_on(playing(TICKS), **options)
    replayed(out=tmp_path / "whole.csv")
    assert options["out"].read_bytes() == (tmp_path / "whole.csv").read_bytes()


def test_no_key_reaches_a_file(tmp_path, monkeypatch):
    monkeypatch.setenv("APCA_API_KEY_ID", "EXAMPLE-TOKEN-1")
    monkeypatch.setenv("APCA_API_SECRET_KEY", "EXAMPLE-TOKEN-2")
    serve_into_live(PRICES, "alpaca", state=tmp_path, record=tmp_path / "r.csv", out=tmp_path / "b.csv")
    with zipfile.ZipFile(tmp_path / "checkpoint.zip") as archive:
        contents = [*map(archive.read, archive.namelist()), *(p.read_bytes() for p in tmp_path.iterdir())]
    assert not any(b"EXAMPLE-TOKEN" in each for each in contents)
