"""Small tables of results, written in the format that a file's ending names."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from ted_stream.errors import InputError
from ted_stream.outputs.tables.betas import csv_text
from ted_stream.storage.files import Location, atomic, check_destination, writing

ENDINGS = (".csv", ".parquet", ".pq", ".jsonl", ".ndjson")


def check_table_path(path: Location, inputs: Iterable[Location] = ()) -> Path:
    if Path(path).suffix.lower() not in ENDINGS:
        raise InputError(f"cannot tell the format of {path}: end its name in .csv, .parquet or .jsonl")
    return check_destination(path, inputs)


def write_table(table: pd.DataFrame, path: Location | None) -> pd.DataFrame:
    """Replace `path`, if there is one, by the table; and hand the table on."""
    if path is None:
        return table
    ending = Path(path).suffix.lower()
    with writing(path), atomic(check_table_path(path)) as file:
        if ending == ".csv":
            for row in [table.columns, *table.itertuples(index=False)]:
                file.write((",".join(map(_cell, row)) + "\n").encode())
        elif ending in (".parquet", ".pq"):
            table.to_parquet(file, index=False)
        else:
            file.write(table.to_json(orient="records", lines=True, double_precision=15).encode())
    return table


def _cell(value: object) -> str:
    if isinstance(value, str):
        return csv_text(value)
    return "" if pd.isna(value) else str(value)
