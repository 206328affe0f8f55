"""Which feeds there are, known from file names alone, so that `--help` need not import them."""

from importlib import import_module
from importlib.util import find_spec
from pkgutil import iter_modules
from typing import Any

from ted_stream.errors import unknown_name

# Feeds that are read through a library, and so are neither in `venues/` nor played by `serve`.
LIBRARY_FEEDS = ("kafka", "ccxt:EXCHANGE")


def feed_names() -> tuple[str, ...]:
    """The name of every module in `venues/`, in alphabetical order with the generic feed last."""
    venues = find_spec(f"{__package__}.venues")
    assert venues is not None
    names = [each.name for each in iter_modules(venues.submodule_search_locations) if each.name[0] != "_"]
    return tuple(sorted(names, key=lambda name: (name == "json", name)))


def find_feed_class(package: str, feed: str, base: type, others: tuple[str, ...] = ()) -> Any:
    """The one public subclass of `base` that the feed's module in `package` defines."""
    name = str(feed).lower()
    if name not in feed_names():
        raise unknown_name("feed", feed, feed_names() + others)
    module = import_module(f"{package}.{name}")
    public = [each for key, each in vars(module).items() if isinstance(each, type) and key[0] != "_"]
    found = [each for each in public if issubclass(each, base) and each.__module__ == module.__name__]
    if len(found) != 1:
        raise TypeError(f"{module.__name__} must define one subclass of {base.__name__}, not {len(found)}")
    return found[0]
