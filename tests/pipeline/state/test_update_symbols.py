"""`--update-symbols`. If a test here fails after a change to a state, see ted_stream/storage/axes.py."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from pipeline.test_cluster import threaded_client
from pipeline_support import NEW_YORK, sessions, ticks_of

import ted_stream as ts
from ted_stream.outputs.tables.betas import BETAS
from ted_stream.outputs.tables.files import GrowingTable
from ted_stream.pipeline.runner import Runner
from ted_stream.pipeline.settings import Settings
from ted_stream.pipeline.state.symbols import with_symbols
from ted_stream.storage.archive import read_state

# No array has any of these lengths by chance: 29, 13 and 42 before, and 31, 17 and 48 after.
FACTORS, TARGETS = [f"F{n}" for n in range(33)], [f"T{n}" for n in range(19)]
BEFORE, AFTER = (FACTORS[:29], TARGETS[:13]), (FACTORS[2:], TARGETS[2:])
TIMES = sessions("2025-01-06", "2025-01-09")
STOP = 2 * 79 + 25  # in a period and a window, with a night and a doubtful move just behind


def market():
    rng = np.random.default_rng(0)
    x = rng.normal(0, 1e-3, (len(TIMES), 33)) + rng.normal(0, 1e-3, (len(TIMES), 1))
    y = 1.5 * x[:, [5]] - x[:, [7]] + rng.normal(0, 3e-4, (len(TIMES), 19))
    prices = pd.DataFrame(100 * np.exp(np.hstack([x, y]).cumsum(0)), TIMES, FACTORS + TARGETS)
    prices.iloc[STOP - 2 :, 3] /= 2
    return prices


PRICES = market()


def replay(folder, symbols, rows=slice(None), prices=PRICES, **options):
    choices = {"period": "2d", "window": 10, "state": folder / "state", "out": folder / "betas.csv"}
    return ts.replay(prices[rows], symbols[1], factors=symbols[0], **choices | options)


def everything(folder):
    """Every feature that keeps a state. Add yours here."""
    return {
        "report": folder / "r.html",
        "limits": ["*:*=-0.5..", "*:F5=..1", "*:@market=..0"],
        "series": folder / "series.csv",
    }


def leaves(value, path=""):
    """Each array with its shape, and each list with its length."""
    if isinstance(value, dict):
        for key, each in value.items():
            yield from leaves(each, f"{path}.{key}")
    elif isinstance(value, list | tuple):
        yield path, (len(value),)
        for each in value:
            yield from leaves(each, path)
    elif isinstance(value, np.ndarray):
        yield path, value.shape


def settings(symbols, **options):
    choices = {"period": "2d", "window": 10, "zone": NEW_YORK}
    return Settings.parse(factors=symbols[0], targets=symbols[1], **choices | options)


@pytest.mark.parametrize("method", ["pooled", "paper"])
def test_no_array_or_list_of_a_state_keeps_the_old_symbols(tmp_path, method):
    halfway = np.sqrt(PRICES[["T9"]] * PRICES[["T9"]].shift())
    early = halfway[:STOP].shift(freq="-150s")  # old prices, for the lead-lag correction
    ticks = pd.concat([PRICES[:STOP].drop(columns="T9"), early[1:]]).sort_index()
    replay(tmp_path, BEFORE, prices=ticks, method=method, **everything(tmp_path))
    saved = read_state(tmp_path / "state/checkpoint.zip")
    assert saved["timeline"]["breaks"]["cases"] and len(saved["stream"]["progress"]["x"])
    assert method == "paper" or saved["stream"]["kept"][-1]["realigned"]
    changed = with_symbols(saved, settings(AFTER))
    left = {path for path, shape in leaves(changed) if {29, 13, 42} & set(shape) and "recent" not in path}
    assert not left, "give these a rule in ted_stream/storage/axes.py"
    np.testing.assert_equal(dict(leaves(with_symbols(saved, settings(BEFORE)))), dict(leaves(saved)))

    table = replay(tmp_path, AFTER, method=method, update_symbols=True, **everything(tmp_path))
    betas = table.set_index(["target", "factor"])
    assert betas["increments"]["T2", "F5"] >= 150 > betas["increments"]["T2", "F32"] >= 120
    always = ts.replay(PRICES, AFTER[1], factors=AFTER[0], period="2d", window=10, method=method)[
        -len(table) :
    ]
    apart = (table["debiased"] - always["debiased"].to_numpy()) / table["stderr"]
    assert apart.abs().median() < 1 and betas["debiased"]["T18", "F5"] > 0.8


def test_an_array_that_the_table_does_not_know_is_refused(tmp_path):
    replay(tmp_path, (["F5", "F7"], ["T0"]), slice(30))
    saved = read_state(tmp_path / "state/checkpoint.zip")
    saved["stream"]["method"]["novel"] = np.zeros(2)
    with pytest.raises(LookupError, match=r"method\.novel"):
        with_symbols(saved, settings((["F5"], ["T0"])))


def test_the_refusal_names_the_flag_which_excuses_no_other_difference(tmp_path):
    replay(tmp_path, (["F5", "F7"], ["T0"]), slice(30))
    with pytest.raises(ts.InputError, match=r"would gain F1.*--update-symbols"):
        replay(tmp_path, (["F5", "F7", "F1"], ["T0"]))
    with pytest.raises(ts.InputError, match=r"settings: --window was 10 and is now 11\. Use"):
        replay(tmp_path, (["F5", "F7", "F1"], ["T0"]), window=11, update_symbols=True)


def test_a_factor_and_a_target_may_change_places(tmp_path):
    replay(tmp_path, (["F5", "F7"], ["T0"]), slice(STOP))
    table = replay(tmp_path, (["T0", "F7"], ["F5"]), update_symbols=True)
    assert dict(table[["factor", "beta"]].values) == pytest.approx({"F7": 2 / 3, "T0": 2 / 3}, abs=0.06)


def test_a_crashs_journal_and_a_damaged_checkpoint_come_through_a_change(tmp_path, caplog):
    before, after = (["F5", "F7", "F1"], ["T0", "T1"]), (["F5", "F7", "F2"], ["T1", "T2"])

    def life(folder, symbols, rows, crash):
        out = {"out": GrowingTable(BETAS, folder / "betas.csv", resume=True)}
        with Runner(settings(symbols, update_symbols=True), out, folder / "state") as run:
            for samples in run.sampler.push(ticks_of(PRICES[list(run.settings.symbols)][rows])):
                run.record(samples)
                if not crash:
                    run.estimate(samples)
            if crash:
                raise KeyboardInterrupt

    for name, crash in (("calm", False), ("rough", True)):
        (folder := tmp_path / name).mkdir()
        for symbols, rows in ((before, slice(STOP)), (after, slice(STOP + 50))):
            with pytest.raises(KeyboardInterrupt) if crash else nullcontext():
                life(folder, symbols, rows, crash)
        if crash:
            (folder / "state/checkpoint.zip").write_bytes(b"damaged")
        replay(folder, after)
    assert "falling back" in caplog.text
    calm, rough = (pd.read_csv(tmp_path / name / "betas.csv") for name in ("calm", "rough"))
    assert calm["target"].tolist() == ["T0"] * 3 + ["T1"] * 6 + ["T2"] * 3
    pd.testing.assert_frame_equal(calm, rough, check_exact=True)


def test_a_basket_may_come_and_gain_members_after_a_crash(tmp_path):
    def book(*members):
        return pd.DataFrame({"name": "BOOK", "symbol": members, "weight": 1 / len(members)})

    factors = ["F5", "F7"]
    replay(tmp_path, (factors, ["T0"]), slice(40))
    replay(tmp_path, (factors, ["T0", "BOOK"]), slice(79), baskets=book("T1"), update_symbols=True)
    with (
        pytest.raises(KeyboardInterrupt),
        Runner(settings((factors, ["T0", "BOOK"]), baskets=book("T1")), {}, tmp_path / "state") as run,
    ):
        run.push(ticks_of(PRICES[list(run.settings.symbols)][:STOP]))
        raise KeyboardInterrupt
    table = replay(tmp_path, (factors, ["BOOK"]), baskets=book("T0", "T2"), update_symbols=True)
    assert table["beta"].tolist() == pytest.approx([1.5, -1] * 3, abs=0.06)
    assert table["increments"].tolist()[::2] == [156, 116, 155]  # a new member has no first return


def test_a_backfill_takes_other_symbols_too(tmp_path):
    tables = []
    with threaded_client() as client:
        for name, options in (("here", {}), ("there", {"cluster": client})):
            (folder := tmp_path / name).mkdir()
            replay(folder, (["F5", "F7", "F1"], ["T0", "T1"]), slice(STOP), **options)
            tables.append(replay(folder, (["F5", "F7", "F2"], ["T1", "T2"]), update_symbols=True, **options))
    pd.testing.assert_frame_equal(*tables)
