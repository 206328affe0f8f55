"""The check that every part of a saved state makes before it restores itself."""

from collections.abc import Mapping

from ted_stream.errors import InputError


def expect_keys(state: object, part: str, *keys: str) -> None:
    """Refuse `state` unless it has exactly `keys`. `part` says in the error whose state it is."""
    if not isinstance(state, Mapping):
        raise InputError(f"the saved state of {part} is {type(state).__name__}, not a mapping of keys")
    faults = [f"lacks the key {key!r}" for key in keys if key not in state]
    faults += [f"has the unknown key {key!r}" for key in state if key not in keys]
    if faults:
        raise InputError(f"the saved state of {part} {' and '.join(faults)}")
