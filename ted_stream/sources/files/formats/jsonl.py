"""Tables in JSON Lines: one object a line."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.json

from ted_stream.errors import InputError
from ted_stream.sources.files.cells.table import MAX_SYMBOLS, SAMPLE_ROWS, Rows, Table, Types, whole
from ted_stream.sources.files.formats.text import BLOCK, TextFile, decode, unix_lines
from ted_stream.sources.files.read_log import shown
from ted_stream.sources.files.vendors.vocabulary import ROLES, TICKER_LIKE, key

_TYPES = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}
_WITHIN = "\x1f"  # between the names of a record and of its field
_PRICE_KEYS = {name for role in ("price", "close", "bid") for name in ROLES[role]} - TICKER_LIKE


class JsonTable(Table):
    unit = "line"

    def __init__(self, file: TextFile, lines: list[str], skip: int) -> None:
        super().__init__(file.source.label, file.source.name, "JSON Lines")
        self._file, self._skip = file, skip
        records = [record for line in lines[:SAMPLE_ROWS] if (record := _record(line))]
        if not records or all(isinstance(value, dict | list) for value in records[0].values()):
            raise InputError(
                f"{self.label} is JSON, but not JSON Lines with one flat object a line; "
                "pandas writes that with to_json(orient='records', lines=True)"
            )
        records = list(map(_flat, records))
        self._keys = list(dict.fromkeys(name for record in records for name in record))
        if not _PRICE_KEYS.intersection(map(key, self._keys)):
            self._add_later_keys()
        self.names = [name.strip().replace(_WITHIN, ".") for name in self._keys]
        self.sample = [[(_text(record.get(name)) or "").strip() for record in records] for name in self._keys]
        self._kinds = [{type(record.get(name)) for record in records} - {type(None)} for name in self._keys]
        self.fractional = {index for index, kinds in enumerate(self._kinds) if float in kinds}

    def _add_later_keys(self) -> None:
        """In a wide file a symbol may first appear on any line."""
        keys = dict.fromkeys(self._keys)
        for block in self._file.blocks(self._skip, BLOCK):
            for line in decode(unix_lines(block.data)).split("\n"):
                keys.update(dict.fromkeys(_flat(_record(line) or {})))
            if len(keys) > MAX_SYMBOLS + 1:
                raise InputError(f"{self.label} has over {MAX_SYMBOLS:,} different keys")
        self._keys = list(keys)

    def rows(self, types: Types) -> Iterator[Rows]:
        fields = []
        nested = any(_WITHIN in self._keys[index] for index in types)
        for index, wanted in types.items():
            kinds = self._kinds[index]
            is_float = kinds <= {int, float} and (wanted == pa.float64() or float in kinds)
            kind = float if is_float else next(iter(kinds), str)
            fields.append((self._keys[index], _TYPES.get(kind, pa.string())))
        parsing = pyarrow.json.ParseOptions(pa.schema(fields), unexpected_field_behavior="ignore")

        def parse(data: bytes, lines: int) -> Rows:
            reading = pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1)
            try:
                # Arrow's reader is only given objects: a bare null at the top can crash it.
                if not nested and data.count(b"\n{") + data.startswith(b"{") == lines:
                    table = pyarrow.json.read_json(pa.BufferReader(data), reading, parsing)
                    table.validate(full=True)
                    if table.num_rows == lines:
                        return Rows({index: whole(table.column(self._keys[index])) for index in types}, lines)
            except pa.ArrowInvalid:
                pass
            return self._by_python(decode(data), types)

        return self._file.pieces(self._skip, parse)

    def _by_python(self, text: str, types: Types) -> Rows:
        rows, records, offsets = Rows({}, 0), [], []
        for offset, line in enumerate(text.split("\n")):
            if (record := _record(line)) is not None:
                records.append(_flat(record))
                offsets.append(offset)
            elif line.strip().startswith(("```", "#", "//")) or line.strip() in ("[", "]"):
                rows.remarks += 1
            elif line.strip():
                rows.faults.append((offset, f"is not a JSON object: {shown(line)}"))
        rows.size, rows.offsets = len(records), np.array(offsets, np.int64)
        for index in types:
            rows.columns[index] = pa.array(
                [_text(each.get(self._keys[index])) for each in records], pa.string()
            )
        return rows


def _record(line: str) -> dict[str, Any] | None:
    line = line.strip().removeprefix("\ufeff").removesuffix(",")
    try:
        value = orjson.loads(line)
    except orjson.JSONDecodeError:
        if "NaN" not in line and "Infinity" not in line:
            return None
        try:
            value = json.loads(line)  # Python writes these, though JSON has no such numbers
        except (ValueError, RecursionError):
            return None
    return value if isinstance(value, dict) else None


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """The record, with the fields of the records inside it as its own."""
    if not any(isinstance(value, dict) for value in record.values()):
        return record
    flat = {name: value for name, value in record.items() if not isinstance(value, dict)}
    for outer, inner in record.items():
        if isinstance(inner, dict):
            flat |= {f"{outer}{_WITHIN}{name}": value for name, value in inner.items()}
    return flat


def _text(value: object) -> str | None:
    return None if value is None else str(value).encode(errors="replace").decode()
