"""Storing a `State` as a zip of JSON and arrays (never pickle)."""

import json
import os
import zipfile
import zlib
from typing import Any

import numpy as np

from ted_stream.arrays import State
from ted_stream.errors import InputError
from ted_stream.storage.files import atomic
from ted_stream.storage.migrations import latest_format, migrate

_ARRAY = "$array"


class DamagedStateError(InputError):
    """The file is cut short, corrupt, or not a saved state at all."""


def write_state(path: str | os.PathLike[str], state: State) -> None:
    arrays: list[np.ndarray] = []

    def encode(value: object) -> object:
        if isinstance(value, np.ndarray):
            arrays.append(value)
            return {_ARRAY: f"{len(arrays) - 1}.npy"}
        if isinstance(value, np.generic):
            return value.item()
        raise InputError(f"cannot save {value!r}: a saved state holds only arrays, text and numbers")

    text = json.dumps({"format": latest_format(), "state": state}, default=encode)
    with atomic(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("state.json", text)
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_state(path: str | os.PathLike[str]) -> State:
    """The state in a file of any released format, brought up to the latest."""
    with open(path, "rb") as file:
        try:
            document = _read_archive(zipfile.ZipFile(file))
            version, state = document["format"], document["state"]
        except (zipfile.BadZipFile, zlib.error, KeyError, TypeError, ValueError, EOFError, OSError,
                RuntimeError) as error:  # fmt: skip
            raise DamagedStateError(f"{path} is damaged or is not a saved state ({error})") from error
    return migrate(dict(state), version, str(path))


def _read_archive(archive: zipfile.ZipFile) -> Any:
    def decode(mapping: dict[str, Any]) -> Any:
        if set(mapping) != {_ARRAY}:
            return mapping
        with archive.open(mapping[_ARRAY]) as member:
            array = np.lib.format.read_array(member, allow_pickle=False)
            if member.read():  # reading to the end is what checks the CRC
                raise ValueError("an array is longer than its header says")
            return array

    return json.loads(archive.read("state.json"), object_hook=decode)
