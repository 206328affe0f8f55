import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import ted_stream as ts
from ted_stream.cli import main
from ted_stream.study import replication
from ted_stream.study.constancy import constancy_test
from ted_stream.study.evaluation import evaluate, sensitivity

COLUMNS = ["method", "target", "every", "r2_in", "r2_out", "mae_out", "factors", "seconds"]


@pytest.fixture(scope="module")
def prices():
    """Three days of 5-minute prices. Y's beta on B is 1 on the first two, and -1 on the third."""
    rng = np.random.default_rng(0)
    x = 1e-3 * rng.normal(size=(864, 4))
    y = 2 * x[:, 0] + np.repeat([1, 1, -1], 288) * x[:, 1] + 5e-4 * rng.normal(size=864)
    logs = np.vstack([np.zeros(5), np.c_[x, y].cumsum(axis=0)])
    times = pd.date_range("2024-01-01", periods=865, freq="5min", tz="UTC", name="time")
    return pd.DataFrame(100 * np.exp(logs), times, list("ABCDY"))


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(each) for each in arguments])
    return stop.value.code


def scores_by_hand(prices, betas):
    days = np.log(prices).diff().to_numpy()[1:].reshape(3, 288, 5)

    def errors(day, beta):
        error = day[:, 4] - day[:, :4] @ beta
        return 1 - (error**2).sum() / (day[:, 4] ** 2).sum(), np.abs(error).mean()

    inside = np.mean([errors(day, beta) for day, beta in zip(days, betas, strict=True)], axis=0)
    outside = np.mean([errors(day, beta) for day, beta in zip(days[1:], betas[:-1], strict=True)], axis=0)
    return [inside[0], *outside]


def test_scores_equal_a_calculation_by_hand(prices):
    table = evaluate(prices, "Y", period="day", methods="paper,pooled,hedge,ols").set_index("method")
    days = np.log(prices).diff().to_numpy()[1:].reshape(3, 288, 5)
    betas = {"ols": [np.linalg.lstsq(np.c_[day[:, :4], np.ones(288)], day[:, 4])[0][:4] for day in days]}
    for method in ("paper", "pooled"):
        betas[method] = ts.replay(prices, "Y", period="day", method=method)["beta"].to_numpy().reshape(3, 4)
    stream, betas["hedge"] = ts.Stream(range(4), ["Y"], 288), []
    for day in days:
        stream.update(day[:, :4], day[:, 4])
        betas["hedge"].append(stream.hedge().to_numpy())
    for method, each in betas.items():
        measured = table.loc[method, ["r2_in", "r2_out", "mae_out"]].tolist()
        assert measured == pytest.approx(scores_by_hand(prices, each), rel=1e-6), method
    assert table.loc["ols", "factors"] == 4 and (table["seconds"] > 0).all()


def test_the_command_writes_every_method_target_and_interval(prices, tmp_path, capsys):
    prices.rename(columns={"D": "=D"}).to_csv(tmp_path / "prices.csv")
    flags = ["--target", "Y,=D", "--every", "5min,15min", "--period", "day", "--subset", "A", "--c-tau", 1]
    assert not command("evaluate", tmp_path / "prices.csv", *flags, "--out", tmp_path / "scores.csv")
    table = pd.read_csv(tmp_path / "scores.csv")
    assert list(table) == COLUMNS and table.notna().all(axis=None)
    assert len(table) == 12 * 2 * 2 and set(table["target"]) == {"Y", "'=D"}
    assert (table.loc[table["method"] == "akx_subset", "factors"] == 1).all()
    assert "adaptive_lasso" in capsys.readouterr().out
    assert command("evaluate", tmp_path / "prices.csv", *flags, "--out", tmp_path / "prices.csv") == 2


def test_a_single_period_is_scored_in_sample_only(prices):
    warnings = []
    table = evaluate(prices, "Y", methods="ols", warn=warnings.append)
    assert table["r2_in"].notna().all() and table["r2_out"].isna().all()
    assert any("no next period" in each for each in warnings)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": "laso"}, "did you mean 'lasso'"),
        ({"methods": "ols_subset"}, "--subset"),
        ({"subset": "Z"}, "unknown factor in the subset"),
        ({"methods": "ols", "c_tau": 1}, "none of the chosen methods"),
        ({"methods": "ols", "every": "4h"}, "shorter --every"),
        ({"out": "scores.xlsx"}, "cannot tell the format"),
    ],
)
def test_bad_requests_are_refused(prices, arguments, message):
    with pytest.raises(ts.InputError, match=message):
        evaluate(prices, "Y", period="day", **arguments)


WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys(["sklearn", "skglm", "matplotlib"]))
import ted_stream as ts
from ted_stream.cli import main
sim = ts.simulate(100, 5, seed=0)
assert ts.fit(sim.X, sim.y, "paper", local="adaptive_ridge", precision="poet").ready
for extra in ([], ["--methods", "lasso"]):
    try:
        main(["evaluate", sys.argv[1], "--target", "Y", "--period", "day", *extra])
    except SystemExit as stop:
        print("exit", stop.code)
"""


def test_without_the_extras_the_core_runs_and_names_the_extra(prices, tmp_path):
    prices.to_csv(tmp_path / "prices.csv")
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_EXTRAS, tmp_path / "prices.csv"], capture_output=True, text=True
    )
    assert done.stdout.endswith("exit 0\nexit 2\n"), done.stderr
    assert "dantzig" in done.stdout and done.stderr.count("'study' extra") == 2


def test_sensitivity_fixes_one_constant_at_a_time(prices):
    table = sensitivity(prices, "Y", period="day", points=2).set_index(["constant", "value"])
    assert len(table) == 7 and table.loc[("c_h", 10.0), "factors"] == 0
    fixed = evaluate(prices, "Y", period="day", methods="paper", c_tau=10)
    assert table.loc[("c_tau", 10.0), "r2_out"] == fixed["r2_out"].item()


def test_the_constancy_command_tests_each_period(prices, tmp_path):
    prices.to_csv(tmp_path / "prices.csv")
    flags = ["--target", "Y", "--factors", "A,B", "--period", 432, "--out", tmp_path / "tests.jsonl"]
    assert not command("study", "constancy", tmp_path / "prices.csv", *flags)
    joint = pd.read_json(tmp_path / "tests.jsonl", lines=True).query("factor == 'all'")["pvalue"].tolist()
    first = np.log(prices).diff().iloc[1:433]
    assert joint == [constancy_test(first[["A", "B"]], first["Y"]).pvalue, 0.001]


def test_errors_precision_and_recall():
    measured = replication.measure(np.array([1.0, 0, 4, 0.5]), np.array([1.0, 3, 0, 0]))
    assert list(measured.values()) == pytest.approx([4, 7.5, 25.25**0.5, 1 / 3, 1 / 2])


def test_the_simulation_study_resumes_after_a_torn_record(tmp_path, monkeypatch):
    settings = {"methods": ["paper", "akx"], "sizes": [100], "p": 8, "rival_runs": 1}
    unbroken = replication.replicate(tmp_path / "whole", runs=3, **settings)
    sim = ts.simulate(100, 8, seed=2, beta="constant")
    direct = ts.fit(sim.X, sim.y, "paper", truncation="period").beta
    assert unbroken[-1]["l2_error"] == pytest.approx(np.linalg.norm(direct - sim.integrated_beta))

    replication.replicate(tmp_path / "cut", runs=2, **settings)
    journal = tmp_path / "cut/runs.jsonl"
    journal.write_bytes(journal.read_bytes()[:-20])
    run, seeds = replication._run, []
    monkeypatch.setattr(replication, "_run", lambda *task: seeds.append(task[-1]) or run(*task))
    for _ in range(2):
        assert replication.replicate(tmp_path / "cut", runs=3, **settings) == unbroken
    assert seeds == [1, 2]


def test_the_simulation_command_writes_its_table_and_figures(tmp_path):
    flags = ["--runs", 2, "--sizes", 100, "--p", 8, "--methods", "pooled,akx", "--out", tmp_path]
    assert not command("study", "simulation", *flags)
    assert pd.read_csv(tmp_path / "summary.csv")["runs"].tolist() == [2] * 4
    figures = {path.stem for path in tmp_path.glob("*.png")}
    assert figures == {"errors", "trajectories_pooled_varying", "trajectories_pooled_constant"}
