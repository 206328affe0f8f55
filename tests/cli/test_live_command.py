"""`live` and `serve` as commands, and what a terminal shows."""

import asyncio
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
from feed_support import CHOICES, PATIENCE, items, live_on, minutes, playing, run, scripted, send, until

from ted_stream.api.replay import replay
from ted_stream.cli import main
from ted_stream.cli.live_view import View, _panel
from ted_stream.sources.feeds.health import Health

FLAGS = ["--feed", "json", "--target", "Y", *(f"--{name}={value}" for name, value in CHOICES.items())]
PRICES = minutes()
TICKS = items(PRICES)


@contextmanager
def command(*arguments):
    words = [sys.executable, "-m", "ted_stream", *map(str, arguments)]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def status_of(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(list(map(str, arguments)))
    return stopped.value.code


def live_command(script, *arguments):
    async def go():
        async with scripted(script) as url:
            return await asyncio.to_thread(status_of, "live", *FLAGS, "--url", url, *arguments)

    return run(go())


def test_the_same_command_carries_on_after_each_signal(tmp_path, capsys):
    out, whole = tmp_path / "betas.csv", tmp_path / "whole.csv"
    replay(PRICES, "Y", out=whole, series=tmp_path / "replayed.csv", **CHOICES)
    flags = ["--state", tmp_path / "state", "--out", out, "--periods", 3, "--record", tmp_path / "ticks.csv"]
    flags += ["--lateness", "10min", "--series", tmp_path / "series.csv"]

    async def life(minute, rows, number):
        async with scripted(playing(TICKS[: 5 * minute + 2], then="stall")) as url:
            with command("live", *FLAGS, "--url", url, *flags) as process:
                await until(lambda: process.poll() or (out.exists() and out.read_text().count("\n") > rows))
                second = await asyncio.to_thread(status_of, "live", *FLAGS, "--url", url, *flags)
                assert second == 2 and "is locked" in capsys.readouterr().err
                process.send_signal(number)
                _, log = await asyncio.to_thread(process.communicate, timeout=PATIENCE)
                assert "Traceback" not in log and "\x1b" not in log
                return process.returncode

    assert run(life(80, 4, signal.SIGKILL)) == -signal.SIGKILL
    assert run(life(150, 8, signal.SIGTERM)) == 0
    assert live_command(playing(TICKS, then="stall"), *flags, "--lateness", "100ms") == 0
    assert out.read_bytes() == whole.read_bytes()
    assert (tmp_path / "series.csv").read_bytes() == (tmp_path / "replayed.csv").read_bytes()
    assert live_command(playing(), *flags, "--window", 5) == 2
    assert "--window was not set and is now 5" in capsys.readouterr().err


def test_serve_plays_a_simulation_until_interrupted(capsys):
    with command(
        "serve", "--simulate", 3, "--days", 1, "--feed", "kraken", "--port", 0, "--speed", "inf"
    ) as p:
        url = p.stdout.readline().strip()
        assert url.startswith("ws://127.0.0.1:")
        flags = ["--feed=kraken", "--target=y", "--factors=x1,x2,x3", "--every=5min", "--period=day"]
        assert status_of("live", "--url", url, "--periods", 1, *flags) == 0
        p.send_signal(signal.SIGINT)
        assert p.wait(PATIENCE) == 0
    assert "288 increments" in capsys.readouterr().out


def test_data_that_ends_short_of_the_periods_asked_for_is_not_success(capsys):
    assert live_command(playing(TICKS[:500]), "--periods", 3) == 1
    shown = capsys.readouterr()
    assert "2 of the 3 periods" in shown.err and "incomplete" in shown.out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--feed", "binanse"], "did you mean 'binance'"),
        (["--periods", 0], "--periods must"),
        (["--prices", "bars"], "trades, quotes"),
        (["--lateness", "soon"], "--lateness must"),
        (["--method", "magic"], "unknown method"),
        (["--out", "same.csv", "--record", "same.csv"], "will not write over"),
    ],
)
def test_bad_flags_are_refused_before_connecting(flags, words, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert live_command(playing(), *flags) == 2
    shown = capsys.readouterr().err
    assert words in shown and "connected" not in shown


@pytest.mark.parametrize(
    ("flags", "words"), [([], "either price files"), (["--simulate", 2, "--speed", 0.5], "at least 1")]
)
def test_serve_refuses_what_it_cannot_play(flags, words, capsys):
    assert status_of("serve", "--port", 0, *flags) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("minute", "expected"),
    [
        (3, ["warming up: [########............] 3 of 7 increments, due in"]),
        (
            44,
            [
                "period has 44 increments, ends 2025-01-06 01:00:00 UTC",
                "next window:",
                "Y: market beta",
                "; A 1.",
                "B -0.",
            ],
        ),
    ],
)
def test_the_view_shows_health_progress_and_betas(minute, expected):
    async def script(connection):
        await send(connection, "garbage", TICKS[: 5 * minute + 10])
        await until(lambda: f"has {minute} increments" in "".join(view.lines()))
        await until(lambda: f"{minute % 7} of 7" in "".join(view.lines()))
        await until(lambda: minute < 7 or "next window" in "".join(view.lines()))
        shown.append(_panel(view).plain)
        await playing()(connection)

    health, shown = Health(), []
    view = View(health, logging=False)
    assert view.lines()[-1] == "waiting for the first ticks"
    live_on(script, observers={"view": view}, health=health)
    for words in ["json: connected", "malformed 1", *expected]:
        assert words in shown[0]
