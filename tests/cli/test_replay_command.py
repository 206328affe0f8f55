import re
import subprocess
import sys

import pandas as pd
import pytest
from pipeline_support import panel, sessions

import ted_stream as ts
from ted_stream.cli import main


@pytest.fixture
def command(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(each) for each in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def prices(tmp_path):
    frame = panel(sessions("2024-01-08", "2024-01-16"))
    frame.iloc[50, 0] = -1
    frame.rename(columns={"B": "[red]B"}).to_parquet(tmp_path / "prices.parquet")
    return tmp_path / "prices.parquet"


def test_betas_go_to_stdout_and_the_account_to_stderr(command, prices, tmp_path):
    code, out, err = command(
        "replay", prices, "--target", "Y", "--period", "week", "--out", tmp_path / "b.csv"
    )
    assert code == 0
    assert (
        "2024-01-08 to 2024-01-14 (America/New_York): 390 increments\n" in out
        and "156 increments, incomplete" in out
    )
    assert re.search(r"\n +A +1\.[45]\d\d ", out) and "[red]B" in out
    assert "infinite prices dropped: 1\n" in err and "outages) left out: 6\n" in err
    assert len(pd.read_csv(tmp_path / "b.csv")) == 8


def test_the_methods_flags_reach_it(command, prices, tmp_path):
    flags = ["--method", "paper", "--no-truncation", "--h-level", "0", "--window", "30"]
    assert command("replay", prices, "--target", "Y", "--out", tmp_path / "b.parquet", *flags)[0] == 0
    expected = ts.replay(prices, "Y", method="paper", truncation=None, h_level=0, window=30)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "b.parquet"), expected)
    assert (expected["beta"] != 0).all()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--target", "YY"], "did you mean 'Y'"),
        ([], "--target"),
        (["--target", "Y", "--every", "often"], "--every must be a duration"),
        (["--target", "Y", "--method", "ols"], "unknown method"),
        (["--target", "Y", "--threads", "0"], "at least 1"),
        (["--target", "Y", "--window", "5000"], "546 increments at --every 5min, and a window needs 5,000"),
    ],
)
def test_bad_input_exits_2_with_one_message(command, prices, flags, message):
    code, _, err = command("replay", prices, *flags)
    assert code == 2 and message in err.splitlines()[-1] and "Traceback" not in err


def test_names_cannot_steer_the_terminal(command, prices):
    assert "\x1b" not in command("replay", prices, "--target", "Y", "--out", "\x1b[2J.txt")[2]


def test_the_demo_finds_the_truth(command):
    code, out, _ = command("demo")
    rows = re.findall(r"^x[1-4] +(-?\d+\.\d+) +(-?\d+\.\d+)", out, re.MULTILINE)
    assert code == 0 and len(rows) == 4
    assert all(abs(float(truth) - float(estimate)) < 0.1 for truth, estimate in rows)


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "ted_stream", "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "replay" in done.stdout and "typer" in imported
    assert not imported & {"numpy", "pandas", "pyarrow", "numba", "scipy", "websockets"}
