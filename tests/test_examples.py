import re
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pipeline_support import panel
from watching_support import command

from ted_stream.cli.config import read_config

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def output_of(tmp_path, monkeypatch, capsys):
    def run(name):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr("sys.argv", [name])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_every_example_is_run_here():
    assert all(f'"{path.name}"' in Path(__file__).read_text() for path in EXAMPLES.glob("*.*"))


def test_replay_of_a_file(output_of, tmp_path):
    output_of("replay_file.py")
    betas = pd.read_csv(tmp_path / "betas.csv").groupby("factor")["beta"].mean()
    assert betas.to_dict() == pytest.approx({"TECH": 1.2, "OIL": -0.4, "GOLD": 0, "BANK": 0}, abs=0.02)
    assert b'"targets":["FUND"]' in (tmp_path / "report.html").read_bytes()


def test_live_feed(output_of):
    output = output_of("live_feed.py")
    assert re.search(r"02:0\d:\d\d UTC FUND: beta on TECH rose from 0\.[78]", output)
    assert float(output.split()[-1]) == pytest.approx(1.6, abs=0.05)


def test_river_hedging(output_of):
    assert float(re.search(r"([\d.]+)%", output_of("river_hedging.py"))[1]) > 98


def test_alerts(output_of):
    kinds = [line.split()[0] for line in output_of("alerts.py").splitlines()]
    assert sorted(kinds) == ["enter", "limit", "shift"]


def test_the_config_serves_both_commands(tmp_path):
    config = shutil.copy(EXAMPLES / "monitor.toml", tmp_path)
    prices = panel(pd.date_range("2025-01-06", periods=400, freq="1min", tz="UTC"))
    prices = prices.assign(E=prices["A"] * prices["C"].to_numpy()[::-1], Z=prices["Y"] * prices["D"])
    prices.columns = [f"{coin}USDT" for coin in ("BTC", "ETH", "BNB", "XRP", "SOL", "ADA", "LINK")]
    prices.to_csv(tmp_path / "history.csv")
    assert command("replay", "--config", config, tmp_path / "history.csv") == 0
    assert len(pd.read_csv(tmp_path / "betas.csv")) == 10
    assert read_config(Path(config), "live")["feed"] == "binance"


def test_from_positions_to_a_report(output_of, tmp_path):
    output_of("book_report.py")
    hedge = pd.read_csv(tmp_path / "hedge.csv").tail(2).set_index("instrument")["value"]
    last = pd.read_csv(tmp_path / "example_prices.csv").iloc[-1]
    values = {
        "TECH": 1000 * last.filter(regex=r"TECH\d").sum(),
        "OIL": -400 * last.filter(regex=r"OIL\d").sum(),
    }
    assert (-hedge).to_dict() == pytest.approx(values, rel=0.06)
    assert b'"targets":["positions"]' in (tmp_path / "book.html").read_bytes()
