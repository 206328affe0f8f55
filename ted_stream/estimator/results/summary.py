"""An estimate in words and a table."""

from collections.abc import Mapping
from typing import Any

import pandas as pd


class Summary(str):
    """An estimate as text, which a notebook shows as a table. `table` holds its rows as a DataFrame."""

    table: pd.DataFrame
    _parts: tuple[str, pd.DataFrame, Mapping[str, int]]

    def __new__(cls, title: str, table: pd.DataFrame, counts: Mapping[str, int]) -> "Summary":
        body = table.to_string(float_format="{:.4g}".format, index_names=False) if len(table) else ""
        summary = super().__new__(cls, "\n".join(filter(None, [title, body, _listed(counts)])))
        summary.table, summary._parts = table, (title, table, counts)
        return summary

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self._parts

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        from html import escape

        title, table, counts = self._parts
        body = table.to_html(float_format="{:.4g}".format, index_names=False) if len(table) else ""
        return f"<div><strong>{escape(title)}</strong>{body}<p>{escape(_listed(counts))}</p></div>"


def _listed(counts: Mapping[str, int]) -> str:
    return "; ".join(f"{kind}: {count:,}" for kind, count in counts.items() if count)
