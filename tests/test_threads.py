import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from ted_stream import threads
from ted_stream.errors import InputError
from ted_stream.threads import get_threads, parallel_for, set_threads, single_threaded_blas


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    monkeypatch.setattr(threads, "_threads", 3)


def visits(count, **hint):
    seen = []
    parallel_for(lambda start, stop: seen.extend(range(start, stop)), count, **hint)
    return sorted(seen)


def meet():
    """Returns only if two threads are at work together."""
    barrier = threading.Barrier(2)
    parallel_for(lambda start, stop: barrier.wait(20), 2, seconds=1.0)


@pytest.mark.parametrize("count", [0, 1, 2, 7, 1000])
@pytest.mark.parametrize("seconds", [None, 0.0, 0.001, 10.0])
def test_each_item_is_visited_once(count, seconds):
    assert visits(count, seconds=seconds) == list(range(count))


def test_large_work_is_shared_and_small_work_is_not():
    meet()
    calls = []
    parallel_for(lambda *bounds: calls.append((*bounds, threading.get_ident())), 50, seconds=1e-6)
    set_threads(1)
    parallel_for(lambda *bounds: calls.append((*bounds, threading.get_ident())), 50, seconds=10.0)
    assert calls == [(0, 50, threading.get_ident())] * 2


def test_nested_calls_from_many_threads():
    def outer(_):
        totals = []
        parallel_for(
            lambda a, b: totals.extend(sum(visits(20, seconds=1.0)) for _ in range(a, b)), 9, seconds=1.0
        )
        return totals

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(outer, range(24), timeout=60)) == [[190] * 9] * 24


def test_an_error_on_a_helper_thread_reaches_the_caller():
    caller, barrier = threading.get_ident(), threading.Barrier(2)

    def work(start, stop):
        barrier.wait(20)
        if threading.get_ident() != caller:
            np.ones(1) / 0

    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        parallel_for(work, 2, seconds=1.0)
    assert visits(9, seconds=1.0) == list(range(9))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_starts_threads_of_its_own():
    meet()
    if (child := os.fork()) == 0:
        try:
            meet()
            os._exit(0)
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0


def test_the_thread_count_comes_from_the_setting_the_environment_or_the_cores(monkeypatch):
    monkeypatch.setenv("TED_STREAM_THREADS", "7")
    assert get_threads() == 3
    set_threads(None)
    assert get_threads() == 7
    set_threads(None)
    monkeypatch.setenv("TED_STREAM_THREADS", "many")
    with pytest.raises(InputError, match="TED_STREAM_THREADS"):
        get_threads()
    monkeypatch.delenv("TED_STREAM_THREADS")
    assert 1 <= get_threads() <= os.cpu_count()
    for count in (0, -1, 1.5):
        with pytest.raises(InputError, match="at least 1"):
            set_threads(count)


def test_blas_is_held_until_the_last_holder_leaves():
    def settings():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with single_threaded_blas():
        if not settings():
            pytest.skip("this BLAS has no thread setting")
    with threadpool_limits(2, user_api="blas"):
        first, second = single_threaded_blas(), single_threaded_blas()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert settings() == {1}
        second.__exit__(None, None, None)
        assert settings() == {2}
