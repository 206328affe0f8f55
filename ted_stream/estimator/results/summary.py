"""An estimate in words and a table."""

from collections.abc import Hashable, Mapping, Sequence
from html import escape
from typing import Any

import pandas as pd

_SHOWN = {"beta": "beta", "beta_stderr": "stderr", "variance_share": "share of variance"}


class Summary(str):
    """An estimate as text, which a notebook shows as a table. `table` holds its rows as a DataFrame."""

    table: pd.DataFrame
    _parts: tuple[str, pd.DataFrame, Mapping[str, int], Sequence[str]]

    def __new__(
        cls, title: str, table: pd.DataFrame, counts: Mapping[str, int], lead: Sequence[str] = ()
    ) -> "Summary":
        shown = _significant(table)
        body = shown.to_string(float_format="{:.4g}".format, index_names=False) if len(shown) else ""
        lines = [title, *lead, body, _stand_ins(table), _listed(counts)]
        summary = super().__new__(cls, "\n".join(filter(None, lines)))
        summary.table, summary._parts = table, (title, table, counts, lead)
        return summary

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self._parts

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        title, table, counts, lead = self._parts
        shown = _significant(table)
        body = shown.to_html(float_format="{:.4g}".format, index_names=False) if len(shown) else ""
        above, below = (
            "".join(f"<p>{escape(line)}</p>" for line in lines if line)
            for lines in (lead, [_stand_ins(table), _listed(counts)])
        )
        return f"<div><strong>{escape(title)}</strong>{above}{body}{below}</div>"


def headline(
    market: Hashable, simple: pd.Series, stderr: pd.Series, r2: float, specific_vol: float
) -> list[str]:
    lines = [f"R² {r2:.2f}; specific volatility {specific_vol:.3%} an increment"]
    if market is not None and pd.notna(simple[market]):
        lines.insert(
            0, f"market beta {simple[market]:.3f} (stderr {stderr[market]:.2g}), on {market} taken alone"
        )
    return lines


def containment_warning(target: Hashable, beta: pd.Series, simple: pd.Series, indexes: Sequence[int]) -> str:
    """`indexes` are the positions of the factors that seem to contain the target, the clearest first."""
    names, first = [str(beta.index[at]) for at in indexes], indexes[0]
    return (
        f"{' and '.join(names)} {'seems' if len(names) == 1 else 'seem'} to contain {target}, and other members "
        f"are factors too. A beta of {beta.iloc[first]:.2f} on {names[0]}, offset by negative ones, is the "
        f"index's arithmetic and no exposure: taken alone it is {simple.iloc[first]:.2f}. "
        f"Use --exclude {','.join(names)}, or exclude the other members"
    )


def _significant(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[table["significant"], list(_SHOWN)].rename(columns=_SHOWN)


def _stand_ins(table: pd.DataFrame) -> str:
    rest = table[~table["significant"]]
    if not len(rest):
        return ""
    return (
        f"{len(rest)} stand-in{'s' * (len(rest) > 1)} for exposure that no one factor can claim: "
        f"{rest['variance_share'].sum():.0%} of variance ({', '.join(map(str, rest.index))})"
    )


def _listed(counts: Mapping[str, int]) -> str:
    return "; ".join(f"{kind}: {count:,}" for kind, count in counts.items() if count)
