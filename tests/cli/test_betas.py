"""What the terminal says of a period."""

import re

import numpy as np
import pandas as pd
import pytest
from pipeline_support import sessions
from watching_support import command

import ted_stream as ts


@pytest.fixture
def crowded(tmp_path):
    """Y has 1 on F0 and 0.05 on each of twenty look-alikes, so that stand-ins must carry those."""
    times, rng = sessions("2025-01-06", "2025-01-10"), np.random.default_rng(0)
    market = rng.normal(0, 1e-3, (len(times), 1))
    x = np.hstack([rng.normal(0, 1e-3, (len(times), 1)), market + rng.normal(0, 3e-4, (len(times), 20))])
    y = x[:, 0] + 0.05 * x[:, 1:].sum(axis=1) + rng.normal(0, 1e-3, len(times))
    names = [*(f"F{number}" for number in range(21)), "Y"]
    prices = pd.DataFrame(100 * np.exp(np.column_stack([x, y]).cumsum(axis=0)), times.rename("time"), names)
    prices.to_parquet(tmp_path / "prices.parquet")
    return tmp_path / "prices.parquet"


def test_the_market_and_the_fit_lead_and_stand_ins_are_folded(crowded, capsys):
    betas = ts.replay(crowded, "Y", market="F1", detail=True).set_index("factor")
    stand_ins = betas.index[(betas["beta"] != 0) & ~betas["significant"]]
    assert command("replay", crowded, "--target", "Y", "--market", "F1") == 0
    out = capsys.readouterr().out
    beta, stderr = betas.loc["F1", ["simple_beta", "simple_stderr"]]
    assert f"Y: market beta {beta:.3f} ± {1.96 * stderr:.3f} on F1, R² 0.6" in out
    assert re.search(r"specific volatility 1[345]\.\d% a year", out) and "Each ± is a 95% interval" in out
    assert re.search(
        rf"\n +F0 +{betas.loc['F0', 'beta']:.3f} +{1.96 * betas.loc['F0', 'beta_stderr']:.3f} ", out
    )
    assert re.search(rf"\n +{len(stand_ins)} stand-ins? +\d\d\.\d%", out)
    line = rf"\n +{stand_ins[0]} +{betas.loc[stand_ins[0], 'beta']:.3f} "
    assert not re.search(line, out)
    command("replay", crowded, "--target", "Y", "--detail")
    assert re.search(line, capsys.readouterr().out)


def test_group_totals_are_signed_and_have_intervals(crowded, capsys, tmp_path):
    (tmp_path / "g.csv").write_text(
        "".join(f"F{number},{'Crowd' if number else 'Own'}\n" for number in range(21))
    )
    assert command("replay", crowded, "--target", "Y", "--groups", tmp_path / "g.csv") == 0
    value, reach = map(float, re.search(r"Crowd +(\S+) +(\S+)", capsys.readouterr().out).groups())
    assert abs(value - 1) < 1.5 * reach < 0.3
    with pytest.raises(ts.InputError, match="give one of them"):
        ts.replay(crowded, "Y", groups=tmp_path / "g.csv")


def test_a_warning_is_given_once_and_marks_each_period(crowded, capsys, monkeypatch):
    monkeypatch.setattr(ts.Estimate, "warnings", ("F1 seems to contain Y",))
    assert command("replay", crowded, "--target", "Y", "--period", "day") == 0
    out, err = capsys.readouterr()
    assert (err.count("warning: F1 seems to contain Y"), out.count("see the warning")) == (1, 5)
