"""`using` and `at_most` as callers give them."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from ted_stream.errors import InputError, unknown_name
from ted_stream.estimator.checks import whole_number
from ted_stream.estimator.trading.followers import Choice

Using = Hashable | Iterable[Hashable] | None


def parse_choice(
    target: int, using: Using, at_most: int | None, factors: Sequence[Hashable]
) -> Choice | None:
    """None for the method's own hedge. The order of the instruments does not count."""
    if using is None and at_most is None:
        return None
    most = None if at_most is None else whole_number("at_most", at_most, 1)
    if using is None:
        return Choice(target, None, most)
    place = {name: column for column, name in enumerate(factors)}
    single = not isinstance(using, Iterable) or (isinstance(using, str | tuple) and using in place)
    if isinstance(using, str) and not single:
        using = [name.strip() for name in using.split(",")]
    names: list[Any] = list(using) if isinstance(using, Iterable) and not single else [using]
    if not names:
        raise InputError("a hedge needs at least one instrument to use")
    for name in names:
        if name not in place:
            raise InputError(
                f"a hedge's instruments must be factors: {unknown_name('factor', name, factors)}"
            )
    return Choice(target, tuple(sorted({place[name] for name in names})), most)
