import os
import socket

import pandas as pd
import pytest
from pipeline_support import Recorder, panel, sessions

import ted_stream as ts
from ted_stream.pipeline import cluster as backfill
from ted_stream.storage.archive import read_state

distributed = pytest.importorskip("distributed")

PRICES = panel(sessions("2024-01-08", "2024-01-12"))
CHOICES = {"targets": "Y,C,D", "period": "day"}


@pytest.fixture(scope="module")
def alone():
    return ts.replay(PRICES, **CHOICES)


def threaded_client():
    options = {"processes": False, "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    return distributed.Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", protocol="tcp", **options)


def test_a_worker_killed_in_the_middle_of_a_task_costs_only_time(alone, monkeypatch, tmp_path):
    monkeypatch.setattr(backfill, "get_threads", lambda: 2)
    flag = tmp_path / "killed"

    def arm():
        """In each worker: the first task to reach the third period takes its process down."""
        import signal

        from ted_stream.pipeline import backend

        report = backend.period_report

        def dying(closed, *others):
            if closed.index == 2 and not flag.exists():
                flag.write_text(str(os.getpid()))
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
            return report(closed, *others)

        backend.period_report = dying

    with backfill.connect("local", 3) as client:
        client.run(arm)
        workers = set(client.run(os.getpid).values())
        got = ts.replay(PRICES, cluster=client.scheduler.address, **CHOICES)
    assert len(workers) == 2 and int(flag.read_text()) in workers
    pd.testing.assert_frame_equal(got, alone, check_exact=True)


def test_a_stopped_backfill_resumes_from_its_checkpoint(alone, tmp_path, monkeypatch):
    class Stopper(Recorder):
        periods_only = True

        def notify(self, event):
            if getattr(event, "index", None) == 3:
                raise KeyboardInterrupt

    ts.replay(PRICES, out=tmp_path / "alone.csv", **CHOICES)
    with threaded_client() as client:
        choices = CHOICES | {"cluster": client, "state": tmp_path / "state", "out": tmp_path / "b.csv"}
        ts.replay(PRICES.iloc[:200], **choices)
        with pytest.raises(KeyboardInterrupt):
            ts.replay(PRICES, observers={"stopper": Stopper()}, **choices)
        resumed = ts.replay(PRICES, **choices)
        with pytest.raises(ts.InputError, match="cannot be used with alerts"):
            ts.replay(PRICES, observers={"alerts": Recorder()}, **choices)
    assert resumed["period_start"].min().day == 10
    assert (tmp_path / "b.csv").read_bytes() == (tmp_path / "alone.csv").read_bytes()


def test_a_group_too_large_for_a_worker_is_split(alone, tmp_path, monkeypatch):
    monkeypatch.setattr(backfill, "_MOST_BETAS", 2)
    with threaded_client() as client:
        got = ts.replay(PRICES, cluster=client, state=tmp_path, **CHOICES)
    assert read_state(tmp_path / "checkpoint.zip")["backfill"]["edges"] == [0, 1, 2, 3]
    pd.testing.assert_frame_equal(got, alone, check_exact=True)


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(backfill, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as ours, pytest.raises(ts.InputError, match="cannot reach a Dask scheduler"):
        ours.bind(("127.0.0.1", 0))
        ts.replay(PRICES, cluster=f"tcp://127.0.0.1:{ours.getsockname()[1]}", **CHOICES)
