import re

import pytest
from trades import trades

from ted_stream.cli import main


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as ending:
        main(["inspect", *map(str, arguments)])
    return ending.value.code, *capsys.readouterr()


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("signature") / "trades.csv"
    trades({"B": 2, "A": 2, "Y": 15}, 10_000).to_csv(path, index=False)
    return path


def test_shows_the_beta_by_interval_and_recommends_one(file, capsys, tmp_path):
    code, out, _ = run(capsys, file, "--target", "y", "--figure", tmp_path / "y.svg")
    assert code == 0 and "Signature of y: its beta on A" in out
    rows = {
        every: (float(a), float(b))
        for every, a, b in re.findall(r"(?m)^(\w+) +[\d,]+ +(\S+) ± \S+ +(\S+) ±", out)
    }
    assert list(rows) == ["1s", "5s", "15s", "30s", "1min"]
    assert rows["1s"][0] < 0.15 < rows["15s"][0] < rows["1min"][0]
    assert [corrected for _, corrected in rows.values()] == pytest.approx([1] * 5, abs=0.15)
    assert re.search(r"Recommended: --every (1|5|15)s", out)
    assert "y on A" in (tmp_path / "y.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--target", "Z"], "unknown symbol"),
        (["--figure", "a.png"], "needs a --target"),
        (["--target", "Y", "--figure", "a.doc"], ".png"),
    ],
)
def test_refuses_what_cannot_be_shown(file, capsys, arguments, cause):
    code, _, err = run(capsys, file, *arguments)
    assert code != 0 and cause in err
