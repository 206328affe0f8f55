"""Small tables of results, written in the format that a file's ending names."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from ted_stream.outputs.tables.table import csv_cell, table_format
from ted_stream.storage.files import Location, atomic, check_destination, writing


def check_table_path(path: Location, inputs: Iterable[Location] = ()) -> Path:
    table_format(path)
    return check_destination(path, inputs)


def write_table(table: pd.DataFrame, path: Location | None) -> pd.DataFrame:
    """Replace `path`, if there is one, by the table; and hand the table on."""
    if path is None:
        return table
    form = table_format(path)
    with writing(path), atomic(check_table_path(path)) as file:
        if form == "csv":
            for row in [table.columns, *table.itertuples(index=False)]:
                file.write((",".join(map(_cell, row)) + "\n").encode())
        elif form == "parquet":
            table.to_parquet(file, index=False)
        else:
            file.write(table.to_json(orient="records", lines=True, double_precision=15).encode())
    return table


def _cell(value: object) -> str:
    if isinstance(value, str):
        return csv_cell(value)
    return "" if pd.isna(value) else str(value)
