"""The kernels against a plain transcription, on data that calls on every safeguard."""

import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import ted_stream as ts
from benchmarks.hardships import HARDSHIPS, draw, window_of

PLAIN = runpy.run_path(str(Path(__file__).with_name("transcription.py")))


@cache
def plain(hardship, *off):
    return np.array(PLAIN["spot_betas"](*draw(hardship, 8, 0)[:2], window_of(hardship), off))


@pytest.mark.parametrize("hardship", HARDSHIPS)
def test_the_kernels_match_the_transcription(hardship):
    estimate = ts.fit(*draw(hardship, 8, 0)[:2], window=window_of(hardship), lead_lag="off")
    np.testing.assert_allclose([estimate.path, estimate.path_stderr], plain(hardship), atol=1e-9)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("safeguard", PLAIN["SAFEGUARDS"])
def test_the_match_would_fail_without_each_safeguard(safeguard):
    assert any(not np.allclose(plain(name, safeguard), plain(name), atol=1e-6) for name in HARDSHIPS)
