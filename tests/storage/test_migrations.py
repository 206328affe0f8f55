import json
import zipfile
from typing import get_args

import pytest

import ted_stream as ts
from ted_stream.storage import migrations
from ted_stream.storage.archive import read_state, write_state
from ted_stream.storage.migrations import Part, step


@pytest.fixture(autouse=True)
def only_made_up_steps(monkeypatch):
    monkeypatch.setattr(migrations, "STEPS", [])


def mark(to, part):
    step(to=to, part=part)(lambda state: state.setdefault("steps", []).append(to))


def new_stream():
    return ts.Stream(["a"], ["y"], 100)


def test_every_part_goes_through_each_later_step_once_and_in_order(tmp_path):
    observers = {
        "any name": {"detector": {"window": 1}, "feed_down": False},
        "page": {"increment_rows": [], "seen": 0},
        "alerts": {"a user's own": 1},
    }
    old = {key: {"x": 1} for key in ("settings", "timeline", "sampler", "stream")}
    old |= {"backfill": {"groups": [{"stream": {"x": 1}}, None]}, "observers": observers}
    write_state(tmp_path / "1", old)
    for part in get_args(Part):
        mark(2, part)
    write_state(tmp_path / "2", read_state(tmp_path / "1"))
    later = migrations.STEPS.copy()
    migrations.STEPS.clear()
    for part in get_args(Part):
        mark(3, part)
    migrations.STEPS.extend(later)  # the order of writing does not count across formats
    write_state(tmp_path / "3", read_state(tmp_path / "2"))

    for name in "123":
        new = read_state(tmp_path / name)
        alerts, (group, unstarted) = new["observers"]["any name"], new["backfill"]["groups"]
        standalone = [new["stream"], group["stream"], alerts["detector"]]
        inner = [new, new["settings"], new["timeline"], new["sampler"], alerts, new["observers"]["page"]]
        assert [each["steps"] for each in standalone + inner] == [[2, 3]] * 9
        assert [each.get("format") for each in standalone + inner] == [3] * 3 + [None] * 6
        assert unstarted is None and new["observers"]["alerts"] == {"a user's own": 1}


def test_a_bare_stream_and_its_file_are_each_migrated_once(tmp_path):
    bare = new_stream().state()
    assert "format" not in bare
    new_stream().save(tmp_path / "old")
    step(to=2, part="stream")(lambda state: state["progress"].update(rows=state["progress"]["rows"] + 1))
    step(to=3, part="stream")(lambda state: state["progress"].update(rows=state["progress"]["rows"] * 10))
    stream = ts.Stream.from_state(bare)
    assert (stream.rows, ts.Stream.load(tmp_path / "old").rows, bare["progress"]["rows"]) == (10, 10, 0)
    assert stream.state()["format"] == 3
    assert ts.Stream.from_state(stream.state()).rows == 10


def test_a_bare_detector_is_migrated_once():
    detector = ts.Detector(new_stream())
    bare = detector.state()
    assert "format" not in bare
    step(to=2, part="detector")(lambda state: state.update(window=state["window"] + 8))
    detector.restore(bare)
    detector.restore(detector.state())
    assert (detector.state()["window"], detector.state()["format"]) == (7, 2)


@pytest.mark.parametrize(("version", "words"), [(2, "in format 2.*Upgrade"), (0, "number"), ("1", "number")])
def test_a_format_that_is_not_known_is_refused(tmp_path, version, words):
    with zipfile.ZipFile(tmp_path / "state", "w") as archive:
        archive.writestr("state.json", json.dumps({"format": version, "state": {}}))
    with pytest.raises(ts.InputError, match=words):
        read_state(tmp_path / "state")
    with pytest.raises(ts.InputError, match=words):
        ts.Stream.from_state(new_stream().state() | {"format": version})


def test_a_key_that_a_step_misses_is_named():
    bare = new_stream().state()
    step(to=2, part="stream")(lambda state: state.pop("absent"))
    with pytest.raises(ts.InputError, match="lacks the key 'absent'"):
        ts.Stream.from_state(bare)
