"""The client's side of each protocol. A module here is a feed of that name, and defines one `Venue`."""

from typing import cast

from ted_stream.sources.feeds.names import LIBRARY_FEEDS, find_feed_class
from ted_stream.sources.feeds.venue import Venue


def find_venue(name: str) -> type[Venue]:
    return cast(type[Venue], find_feed_class(__name__, name, Venue, LIBRARY_FEEDS))
