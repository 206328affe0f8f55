import pandas as pd
import pytest
from watching_support import command, shifting

import ted_stream as ts
from ted_stream.cli.config import read_config

SETTINGS = 'files = "prices.csv"\ntarget = ["Y", "Z"]\nevery = "1min"\nperiod = 400\nout = "betas.csv"\n'


@pytest.fixture
def config(tmp_path):
    shifting(500).to_csv(tmp_path / "prices.csv")
    return tmp_path / "monitor.toml"


def test_the_file_gives_what_the_flags_give_with_paths_relative_to_it(config):
    config.write_text(SETTINGS + "false-selection = 0.01\nmin_shift = 1\n")
    flags = "--target", "Y,Z", "--every", "1min", "--period", 400, "--false-selection", 0.01
    assert command("replay", "--config", config) == 0
    assert command("replay", config.parent / "prices.csv", *flags, "--out", config.parent / "flags.csv") == 0
    assert (config.parent / "betas.csv").read_text() == (config.parent / "flags.csv").read_text()


def test_a_flag_overrides_the_file_wherever_it_stands(config):
    config.write_text(SETTINGS)
    assert command("replay", "--target", "Z", "--config", config, "--period", 100) == 0
    betas = pd.read_csv(config.parent / "betas.csv")
    assert (set(betas["target"]), betas["period_start"].nunique()) == ({"Z"}, 5)


def test_each_command_takes_its_own_table_and_says_what_it_has_no_use_for(config, capsys):
    config.write_text('every = "1min"\nfeed = "json"\n[live]\nevery = "5s"\n[replay]\ntruncation = false\n')
    assert read_config(config, "live") == {"every": "5s", "feed": "json"}
    assert read_config(config, "replay") == {"every": "1min", "truncation": False}
    assert "replay has no use for feed" in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(config, encoding):
    config.write_text('target = "Ü"\nwindow = 30\n', encoding, newline="\r\n")
    assert read_config(config, "live") == {"targets": ["Ü"], "window": 30}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (b'evrey = "1min"', "unknown key 'evrey'; did you mean 'every'"),
        (b'[live]\nvendor = "lean"', r"under \[live\]: unknown key 'vendor'"),
        (b"[alerts]\nmin-shift = 1", "unknown table 'alerts'"),
        (b'config = "other.toml"', "unknown key"),
        (b'target = "A"\ntargets = "B"', "repeats"),
        (b'window = "30"', "whole number, without quotes"),
        (b"window = 30.5", "whole number"),
        (b"window = true", "whole number"),
        (b'truncation = "no"', "true or false"),
        (b'out = ""', "a path"),
        (b'webhook = ["http://127.0.0.1/s3cr3t"]', "must be text"),
        (b"webhook = http://127.0.0.1/s3cr3t", "not valid TOML.*line 1"),
        (b'\ntarget = "\xdc"', "line 2.*UTF-8"),
    ],
)
def test_a_mistake_is_refused_by_name_without_showing_values(config, text, words):
    config.write_bytes(text)
    with pytest.raises(ts.InputError, match=words) as error:
        read_config(config, "replay")
    assert "s3cr3t" not in str(error.value)


def test_a_missing_file_is_one_clear_message(config, capsys):
    assert command("replay", "--config", config) == 2
    assert capsys.readouterr().err == f"error: cannot read {config}: No such file or directory\n"
