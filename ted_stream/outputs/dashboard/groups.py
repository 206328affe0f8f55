"""Factors in groups, such as sectors, for the totals of their betas."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ted_stream.arrays import Floats
from ted_stream.errors import InputError, Warn
from ted_stream.estimator.results.estimate import Estimate
from ted_stream.pipeline.settings import listed
from ted_stream.storage.files import Location
from ted_stream.storage.text import read_text

OTHER = "Other"
_FACTOR_HEADINGS = ("factor", "symbol", "ticker")
_GROUP_HEADINGS = ("group", "cluster", "sector", "industry")

Rows = list[tuple[int, list[str]]]  # line numbers and cells


class Groups:
    """One mapping can serve many runs, so it may name symbols that this run does not have."""

    def __init__(self, mapping: Mapping[str, str], factors: Sequence[str], warn: Warn) -> None:
        missing = [factor for factor in factors if factor not in mapping]
        if len(missing) == len(factors):
            raise InputError(
                f"the groups name none of the factors: they have {listed(list(map(str, mapping)), 3)}, "
                f"and the factors are {listed(missing, 3)}"
            )
        if missing:
            warn(f"factors in no group are shown as {OTHER}: {listed(missing)}")
        labels = [str(mapping.get(factor, OTHER)) for factor in factors]
        self.names = sorted(set(labels), key=lambda name: (name == OTHER, name.casefold()))
        self._members = np.equal.outer(self.names, labels)

    def sums(self, values: Floats) -> Floats:
        """(groups,), from a value for each factor."""
        return np.array([values[members].sum() for members in self._members])

    def totals(self, estimate: Estimate) -> Floats:
        """Each group's signed sum of betas, and its 95% bounds: (groups, 3). NaN for a group without data."""
        measured = estimate.increments > 0
        found = np.full((len(self.names), 3), np.nan)
        for row, members in enumerate(self._members):
            if names := measured.index[members & measured.to_numpy()].tolist():
                total = estimate.total(names)
                found[row] = total.value, *total.conf_int()
        return found


def read_groups(location: Location) -> dict[str, str]:
    """A table of factor and group: two columns, or more under a header that names these two."""
    path = Path(location).expanduser()
    text = read_text(path)
    try:
        rows = max(
            (_rows(text, mark) for mark in ",;\t|"), key=lambda rows: sum(len(row) > 1 for _, row in rows)
        )
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file of factors and groups: {error}") from None
    columns, rows = _columns(path, rows)
    groups: dict[str, str] = {}
    spellings: dict[str, str] = {}
    for line, cells in rows:
        factor, group = (cells[column] if column < len(cells) else "" for column in columns)
        if not factor or not group:
            raise InputError(
                f"{path}, line {line}: a row needs a factor and its group, such as XLK,Technology"
            )
        group = spellings.setdefault(group.casefold(), group)
        if groups.setdefault(factor, group) != group:
            raise InputError(f"{path}, line {line}: {factor} is in both {groups[factor]} and {group}")
    if not groups:
        raise InputError(f"{path} has no rows of a factor and its group, such as XLK,Technology")
    return groups


def _rows(text: str, delimiter: str) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    for row in reader:
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not cells[0].startswith(("# ", "sep=")):
            rows.append((reader.line_num, cells))
    return rows


def _columns(path: Path, rows: Rows) -> tuple[tuple[int, int], Rows]:
    """Where the factor and the group stand, and the rows below any header."""
    for number, (_, cells) in enumerate(rows[:10]):
        headings = [cell.casefold() for cell in cells]
        factor = [headings.index(name) for name in _FACTOR_HEADINGS if name in headings]
        group = [headings.index(name) for name in _GROUP_HEADINGS if name in headings]
        if factor and group:
            below = [row for row in rows[number + 1 :] if row[1] != cells]
            _refuse_wider(path, below, len(cells), "quote a name that holds the separator")
            return (factor[0], group[0]), below
    _refuse_wider(path, rows, 2, "with more than two, a header must name `factor` and `group`")
    return (0, 1), rows


def _refuse_wider(path: Path, rows: Rows, width: int, advice: str) -> None:
    for line, cells in rows:
        if len(cells) > width:
            raise InputError(f"{path}, line {line} has {len(cells)} columns; {advice}")
