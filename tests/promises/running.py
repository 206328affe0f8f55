"""Using the product as a user does, with servers of our own on loopback."""

import http.client
import io
import json
import logging
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import pandas as pd

import ted_stream as ts
from ted_stream.cli import main

KEPT = Path(__file__).parent / "release_1"


def kept(name):
    return json.loads((KEPT / name).read_text(encoding="utf-8"))


def command(*arguments):
    """Run a command in this process, and return what it printed. It must succeed."""
    printed, status, handler = io.StringIO(), 0, signal.getsignal(signal.SIGTERM)
    try:
        with redirect_stdout(printed), redirect_stderr(printed):
            main([str(each) for each in arguments])
    except SystemExit as end:
        status = end.code
    finally:
        signal.signal(signal.SIGTERM, handler)
    assert not status, printed.getvalue()
    return printed.getvalue()


def read_table(path):
    if Path(path).suffix == ".csv":
        return pd.read_csv(path)
    return pd.read_parquet(path) if Path(path).suffix == ".parquet" else pd.DataFrame(read_lines(path))


def read_lines(path):
    return [json.loads(line) for line in Path(path).read_bytes().splitlines()]


def get(url, route):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)
    try:
        connection.request("GET", route)
        answer = connection.getresponse()
        return answer.status, answer.headers.get_content_type(), answer.read().decode()
    finally:
        connection.close()


@contextmanager
def serving(prices):
    """The address of `serve`, playing a file at full speed."""
    arguments = [sys.executable, "-m", "ted_stream", "serve", str(prices), "--port", "0", "--speed", "inf"]
    home = Path(ts.__file__).parents[1]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True, cwd=home) as server:
        try:
            url = server.stdout.readline().strip()
            assert url.startswith("ws://127.0.0.1:")
            yield url
        finally:
            server.kill()


@contextmanager
def webhook(status=200):
    """A webhook's address, and the list of what is posted to it."""
    posts = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            posts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(status)
            self.send_header("Content-Length", "0")
            self.end_headers()

        def log_message(self, *_): ...

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/", posts
        finally:
            server.shutdown()


@contextmanager
def scheduler():
    """The address of a Dask scheduler whose two workers are threads of this process."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, protocol="tcp://", host="127.0.0.1",
        dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0", silence_logs=logging.CRITICAL,
    ) as cluster:  # fmt: skip
        yield cluster.scheduler_address


class Follower:
    """An observer that has only the release's methods, and inherits nothing."""

    periods_only = False

    def __init__(self):
        self.events = []

    def attach(self, monitor):
        self.monitor = monitor

    def notify(self, event):
        self.events.append(event)

    def close(self, failed): ...

    def state(self):
        return {}

    def restore(self, state): ...
