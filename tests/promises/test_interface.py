"""A program written against the first release keeps working. A later one may add, but not remove or change."""

import pytest
from promises import surface
from promises.running import kept

import ted_stream as ts

RELEASE = kept("interface.json")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def lost(then, now):
    """What each of the release's lists has, and today's lacks."""
    missing = {name: [each for each in then[name] if each not in now.get(name, ())] for name in then}
    return {name: items for name, items in missing.items() if items}


def breaks(then, now):
    """Why a call that fitted the release's parameters might fail today, or mean something else."""
    today, names = {name: rest for name, *rest in now}, [name for name, *_ in now]
    found = []
    for position, (name, kind, *default) in enumerate(then):
        if kind.startswith("VAR_"):
            continue  # the keywords that these took are tried one by one
        if name not in today:
            found.append(f"{name} is gone")
            continue
        new_kind, *new_default = today[name]
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
            found.append(f"{name} is now {new_kind}")
        if kind in POSITIONAL and names.index(name) != position:
            found.append(f"{name} has moved")
        if default and not (new_default and same_default(default[0], new_default[0])):
            found.append(f"{name} has another default")
    known = {name for name, *_ in then}
    required = [name for name, kind, *default in now if not default and not kind.startswith("VAR_")]
    return found + [f"{name} is new and required" for name in required if name not in known]


def same_default(then, now):
    if then and isinstance(then, list) and isinstance(now, list):
        return set(then) <= set(now)  # "all kinds of alert" may grow
    return then == now


@pytest.fixture(scope="module")
def python():
    return surface.python_interface()


@pytest.mark.parametrize("part", ["names", "attributes", "fields"])
def test_nothing_public_is_gone(python, part):
    assert lost(RELEASE[part], python[part]) == {}


def test_calls_still_fit(python):
    now = python["signatures"]
    found = {
        name: breaks(then, now[name]) if name in now else ["gone"]
        for name, then in RELEASE["signatures"].items()
    }
    assert {name: reasons for name, reasons in found.items() if reasons} == {}


@pytest.mark.parametrize(
    ("changed", "reasons"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0: None, []),
        (lambda a, *, c=2, **options: None, ["b is gone"]),
        (lambda a, d=0, b=1, *, c=2: None, ["b has moved"]),
        (lambda a, *, b=1, c=2: None, ["b is now KEYWORD_ONLY"]),
        (lambda a, b=1, *, c=3: None, ["c has another default"]),
        (lambda a, b=1, *, c=2, d: None, ["d is new and required"]),
    ],
)
def test_a_changed_signature_is_noticed(changed, reasons):
    assert breaks(surface.parameters(lambda a, b=1, *, c=2: None), surface.parameters(changed)) == reasons


def test_bad_input_is_still_a_value_error():
    assert issubclass(ts.InputError, ValueError)


@pytest.mark.parametrize("function", RELEASE["keywords"])
def test_keywords_are_still_taken(function, feed):
    for options in RELEASE["keywords"][function]:
        assert surface.call(function, options, feed) > 0, options


def test_every_flag_keeps_every_spelling():
    assert lost(RELEASE["flags"], {words: surface.flags(words) for words in RELEASE["flags"]}) == {}


@pytest.mark.parametrize("spelling", [0, 1], ids=["dashes", "underscores"])
@pytest.mark.parametrize("table", RELEASE["config"])
def test_config_keys_are_still_known(table, spelling, feed):
    betas = surface.run_with_config(table, RELEASE["config"][table][spelling], feed)
    assert betas["debiased"][:2].tolist() == pytest.approx([1, -0.5], abs=0.2)


def test_an_unknown_config_key_would_be_noticed(feed):
    with pytest.raises(AssertionError, match="no-such-key"):
        surface.run_with_config("live", {"no-such-key": 1}, feed)


def test_routes_json_keys_and_metrics(feed):
    now = surface.served(feed)
    assert now["routes"] == RELEASE["routes"]
    assert lost(RELEASE["keys"], now["keys"]) == {}
    assert lost(RELEASE["metrics"], now["metrics"]) == {}
    assert now["live columns"] == RELEASE["live columns"]


def test_columns_keep_their_places():
    now = surface.tables()
    assert now["beta columns"] == RELEASE["beta columns"]
    for name, columns in RELEASE["other columns"].items():
        if name != "summary().table":  # which is for reading, so its order is free
            assert now["other columns"][name][: len(columns)] == columns
    assert lost(RELEASE["other columns"], now["other columns"]) == {}
