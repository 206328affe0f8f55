"""Alerts as JSON Lines. The file is only ever added to."""

import os
from contextlib import suppress
from pathlib import Path

import orjson

from ted_stream.errors import InputError
from ted_stream.outputs.alerts.alert import Alert
from ted_stream.storage.files import Location, append, check_destination, writing

_OPENING = b'{"id":"'
_REMEMBERED_BYTES = 16 << 20


class AlertFile:
    """An alert that an earlier run wrote, as just before a crash, is not written again."""

    def __init__(self, path: Location) -> None:
        self.path = check_destination(path)
        if Path(path).suffix.lower() not in (".jsonl", ".ndjson"):
            raise InputError(f"alerts are written as JSON Lines: end the name of {path} in .jsonl")
        self._written: set[str] = set()

    def open(self) -> None:
        with writing(self.path), open(self.path, "a+b", buffering=0) as file:
            file.seek(0)
            if not _OPENING.startswith(file.read(len(_OPENING))):
                raise InputError(f"will not add alerts to {self.path}: it holds something else")
            file.seek(max(file.seek(0, os.SEEK_END) - _REMEMBERED_BYTES, 0))
            *lines, unfinished = file.readall().split(b"\n")
            if unfinished:
                append(file, b"\n")
        for line in [*lines, unfinished]:
            with suppress(ValueError, KeyError, TypeError):
                self._written.add(orjson.loads(line)["id"])

    def __call__(self, alert: Alert) -> None:
        if alert.id not in self._written:
            # Opened each time, so that the file can be rotated.
            with writing(self.path), open(self.path, "ab", buffering=0) as file:
                append(file, orjson.dumps(alert.as_dict()) + b"\n")
