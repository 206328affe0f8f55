"""`--series` and `rolling_betas`: the stream's own answers, safe over restarts and crashes."""

import numpy as np
import pandas as pd
import pytest
from watching_support import settings_of, shifting, ticks

import ted_stream as ts
from ted_stream.outputs.tables import parquet
from ted_stream.outputs.tables.files import GrowingTable
from ted_stream.outputs.tables.series import SERIES
from ted_stream.pipeline.runner import Runner

PRICES = shifting(250)
CHOICES = {"every": "1min", "period": 400}
ENDINGS = [".csv", ".parquet", ".jsonl"]


def content(path):
    return pd.read_parquet(path).to_csv() if path.suffix == ".parquet" else path.read_text()


def test_a_row_is_what_the_stream_said_at_that_window_and_knows_nothing_later():
    class Witness(ts.Observer):
        def attach(self, monitor):
            self.stream, self.rows = monitor.stream, []

        def notify(self, event):
            if isinstance(event, ts.WindowClosed):
                now = self.stream.current("Y")
                columns = now.beta, now.stderr, self.stream.rolling("Y").beta, self.stream.hedge("Y")
                self.rows += np.column_stack(columns)[now.beta.abs() > 0].tolist()

    witness = Witness()
    series = ts.rolling_betas(PRICES, "Y", exclude="Z", observers={"witness": witness}, **CHOICES)
    assert list(series) == ["time", "target", "factor", "current", "stderr", "rolling", "hedge"]
    assert series.iloc[:, 3:].to_numpy().tolist() == witness.rows
    assert series.tail(2).set_index("factor")["current"].to_dict() == pytest.approx(
        {"A": 1.5, "B": -0.5}, abs=0.03
    )
    early = ts.rolling_betas(PRICES[:121], "Y", exclude="Z", **CHOICES)
    pd.testing.assert_frame_equal(early, series[series["time"] <= PRICES.index[120]])


@pytest.mark.parametrize("ending", ENDINGS)
def test_runs_over_a_state_write_what_one_run_does(tmp_path, ending):
    whole, parts = tmp_path / f"whole{ending}", tmp_path / f"parts{ending}"
    ts.replay(PRICES, "Y,Z", series=whole, **CHOICES)
    for rows in (12, 95, 121, 121, 250):
        ts.replay(PRICES[:rows], "Y,Z", series=parts, state=tmp_path / "state", **CHOICES)
    assert content(parts) == content(whole)
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_crash_loses_and_repeats_nothing(tmp_path, ending):
    def running(name):
        table = GrowingTable(SERIES, tmp_path / f"{name}{ending}", resume=True)
        return Runner(settings_of(PRICES), {"series": table}, tmp_path / name)

    with running("whole") as run:
        run.push(ticks(PRICES))
    with pytest.raises(ZeroDivisionError), running("parts") as run:
        run.push(ticks(PRICES[:110]))
        run.checkpoint()
        run.push(ticks(PRICES[110:170]))
        raise ZeroDivisionError
    torn = tmp_path / (".parts.parquet.waiting" if ending == ".parquet" else f"parts{ending}")
    torn.write_bytes(torn.read_bytes()[:-30])
    with running("parts") as run:
        run.push(ticks(PRICES[160:]))
    assert content(tmp_path / f"parts{ending}") == content(tmp_path / f"whole{ending}")


def test_parquet_is_not_rewritten_at_every_window(tmp_path, monkeypatch):
    rewrites, rewrite = [], parquet.replace_from
    monkeypatch.setattr(parquet, "replace_from", lambda *given: rewrites.append(1) or rewrite(*given))
    ts.replay(PRICES, "Y,Z", series=tmp_path / "s.parquet", state=tmp_path / "state", **CHOICES)
    assert len(rewrites) <= 3 < 12 <= pd.read_parquet(tmp_path / "s.parquet")["time"].nunique()


def test_the_plot_draws_the_table_or_its_file(tmp_path):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    series = ts.rolling_betas(PRICES, "Y,Z", series=tmp_path / "s.csv", **CHOICES)
    for table in (series, pd.read_csv(tmp_path / "s.csv")):
        figure = ts.plot_rolling_betas(table)
        assert [panel.get_title("left") for panel in figure.axes] == ["Y", "Z"]
        drawn = figure.axes[0].lines[0].get_ydata()
        np.testing.assert_allclose(drawn, series.query("target == 'Y' and factor == 'A'")["current"])
        pyplot.close(figure)
    with pytest.raises(ts.InputError, match="unknown target 'YY'"):
        ts.plot_rolling_betas(series, "YY")
