"""What the page is given to draw, against the stream's own answers."""

import io

import numpy as np
import pandas as pd
import pytest
from watching_support import command, settings_of, shifting, ticks

import ted_stream as ts
from ted_stream.outputs.dashboard import history
from ted_stream.outputs.dashboard.curves import Curves, current_betas, hedge_r2
from ted_stream.outputs.dashboard.data import encode
from ted_stream.outputs.dashboard.groups import read_groups
from ted_stream.pipeline.monitor import Observer
from ted_stream.pipeline.runner import Runner


def follow(prices, state=None, *, finish=True, others=None, limits=(), **options):
    alerts = ts.Alerts(limits=limits)
    dashboard = ts.Dashboard(alerts=alerts, **options)
    with Runner(
        settings_of(prices), {"alerts": alerts, "dashboard": dashboard, **(others or {})}, state
    ) as run:
        run.push(ticks(prices))
        if finish:
            run.finish()
    return dashboard._board


class Witness(Observer):
    def attach(self, monitor):
        self.stream, self.seen = monitor.stream, []

    def notify(self, event):
        if isinstance(event, ts.WindowClosed):
            self.seen.append(
                (self.stream.rolling("Y"), self.stream.estimate("Y"), self.stream.hedge_r2("Y", 20))
            )


def test_the_curves_are_what_the_stream_said_at_each_window():
    prices, witness = shifting(1101), Witness()
    prices.iloc[290:750, 1] = np.nan
    snapshot = follow(prices, others={"witness": witness}).snapshot
    curves = Curves(snapshot, 0, range(4))
    spot, rolling, integral, r2 = (
        curves.spot(),
        curves.rolling(),
        curves.integral(),
        hedge_r2(snapshot.windows, 20),
    )
    assert len(witness.seen) == len(snapshot.windows) == 55
    for number, (recent, so_far, share) in enumerate(witness.seen):
        elapsed = (number % 20 + 1) / 20
        for band, value, upper in (
            (spot, recent.path.iloc[-1], recent.path_conf_int()["upper"].iloc[-1]),
            (rolling, recent.debiased, recent.conf_int()["upper"]),
            (integral, so_far.debiased * elapsed, so_far.conf_int()["upper"] * elapsed),
        ):
            np.testing.assert_allclose(band.value[number], value, atol=1e-6)
            np.testing.assert_allclose(band.reach[number], upper - value, rtol=1e-3)
        np.testing.assert_allclose(r2[number, 0], share)


def test_the_heat_map_and_the_groups_hold_the_betas_of_the_output():
    prices = shifting()
    betas = ts.replay(prices, "Y,Z", every="1min", period=400).query("target == 'Y'")
    table = betas.pivot(index="factor", columns="period_start", values="beta")
    board = follow(prices, groups={"A": "first", "B": "first", "C": "second", "unused": "third"}, warn=print)
    periods = board.target(0)["periods"]
    assert [row["factor"] for row in periods["rows"]] == [0, 1]
    np.testing.assert_allclose([row["beta"] for row in periods["rows"]], table.loc[["A", "B"]], atol=1e-4)
    assert board.outline()["groups"] == ["first", "second", "Other"]
    first, second, _ = board.target(0)["groups"]
    assert first[1] < 2.5 - 0.5 < first[2] < first[1] + 0.1
    assert second[1] < 0 < second[2]


def test_the_page_and_its_download_hold_the_series():
    prices = shifting(820)
    series = ts.rolling_betas(prices, "Y,Z", every="1min", period=400)
    board = follow(prices)
    download = pd.read_csv(io.BytesIO(board.series([0, 1])), parse_dates=["time"])
    pd.testing.assert_frame_equal(download, series, check_dtype=False, rtol=1e-6)
    on_a = series.query("target == 'Y' and factor == 'A'")
    line = current_betas(board.snapshot.windows, 0, [0]).value[:, 0]
    np.testing.assert_allclose(line[~np.isnan(line)], on_a["current"], rtol=1e-6)
    row = board.target(0)["exposures"][0]
    assert (row["now"], row["average"]) == pytest.approx((on_a["current"].iloc[-1], on_a["rolling"].iloc[-1]))
    assert row["now"] > 2.4 > 2.2 > row["average"]


def test_among_many_targets_one_is_followed_once_it_is_looked_at(monkeypatch):
    monkeypatch.setattr(history, "FOLLOWED", 1)
    prices, dashboard = shifting(200), ts.Dashboard()
    with Runner(settings_of(prices), {"dashboard": dashboard}) as run:
        run.push(ticks(prices[:110]))
        dashboard._board.follow(1)
        run.push(ticks(prices[110:]))
    windows = dashboard._board.snapshot.windows
    assert [1 in window.held[:, 0] for window in windows] == [False] * 5 + [True] * 4


@pytest.mark.parametrize("cut", [10, 730])
def test_the_history_survives_a_restart(tmp_path, cut):
    prices = shifting()
    follow(prices[:cut], tmp_path)
    resumed, unbroken = follow(prices, tmp_path, finish=False), follow(prices, finish=False)
    assert encode(resumed.target(0)) == encode(unbroken.target(0))


def test_a_state_made_without_a_dashboard_is_shown_at_once(tmp_path):
    prices = shifting(700)
    with Runner(settings_of(prices), {}, tmp_path) as run:
        run.push(ticks(prices))
    view = follow(prices[:0], tmp_path, finish=False).target(0)
    assert (view["ready"], len(view["times"]), view["seen"]) == (True, 20, 34)


def test_the_history_is_bounded(monkeypatch):
    monkeypatch.setattr(history, "MOST_WINDOWS", 45)
    monkeypatch.setattr(history, "MOST_PERIODS", 2)
    snapshot = follow(shifting()).snapshot
    assert (len(snapshot.windows), len(snapshot.periods), snapshot.windows_seen) == (45, 2, 60)


@pytest.mark.parametrize(
    "content",
    [
        b"A,Tech\nB,Oil & gas\n",
        b"\xef\xbb\xbfFactor;Group\r\nA ; Tech\r\n\r\nB;Oil & gas;\r\n",
        "factor\tgroup\nA\tTech\nB\tOil & gas".encode("utf-16"),
        b'Our sectors\nName,Sector,Ticker\n"A, Inc.",Tech,A\nB plc,Oil & gas,B\n',
    ],
)
def test_groups_are_read_as_people_save_them(tmp_path, content):
    (tmp_path / "groups.csv").write_bytes(content)
    assert read_groups(tmp_path / "groups.csv") == {"A": "Tech", "B": "Oil & gas"}


@pytest.mark.parametrize(
    ("groups", "flags", "words"),
    [
        ("A,Tech\nA,Oil", ["--report", "r.html"], "line 2: A is in both Tech and Oil"),
        ("A,Tech\nB", ["--report", "r.html"], "line 2: a row needs"),
        ("A,Tech,1", ["--report", "r.html"], "3 columns"),
        ("", ["--report", "r.html"], "has no rows"),
        ("Tech,A", ["--report", "r.html"], "name none of the factors"),
        ("Tech,A", [], "name none of the factors"),
        ("A,Tech", ["--report", "prices.csv"], "will not write over"),
        ("A,Tech", ["--report", "r.pdf"], "end the name"),
        ("A,Tech", ["--report", "nowhere/r.html"], "no folder"),
        ("A,Tech", ["--dashboard", "http"], "takes a port"),
        ("A,Tech", ["--report", "r.html", "--alerts", "shfit"], "did you mean 'shift'"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(tmp_path, monkeypatch, capsys, groups, flags, words):
    monkeypatch.chdir(tmp_path)
    shifting(50).to_csv("prices.csv")
    (tmp_path / "groups.csv").write_text(groups)
    assert command("replay", "prices.csv", "--target", "Y", "--groups", "groups.csv", *flags) == 2
    assert words in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["groups.csv", "prices.csv"]
