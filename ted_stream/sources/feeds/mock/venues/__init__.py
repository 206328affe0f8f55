"""The server's side of each protocol. A module here is named as its feed, and defines one `MockVenue`."""

from typing import cast

from ted_stream.sources.feeds.mock.venue import MockVenue
from ted_stream.sources.feeds.names import find_feed_class


def find_mock_venue(name: str) -> type[MockVenue]:
    return cast(type[MockVenue], find_feed_class(__name__, name, MockVenue))
