"""From `--feed` and `--url` to a venue, an address and a driver."""

from collections.abc import AsyncIterable, Iterable
from dataclasses import dataclass
from typing import Any

from ted_stream.errors import InputError
from ted_stream.sources.feeds.address import Address, Origin
from ted_stream.sources.feeds.driver import Driver
from ted_stream.sources.feeds.transports import exchanges, iterable, kafka
from ted_stream.sources.feeds.transports.websocket import WebsocketDriver
from ted_stream.sources.feeds.venue import Venue
from ted_stream.sources.feeds.venues import find_venue


@dataclass(frozen=True)
class Feed:
    venue: type[Venue]
    address: Origin
    driver: type[Driver]


def choose_feed(feed: str | Iterable[Any] | AsyncIterable[Any], url: str | None) -> Feed:
    """Checks what can be checked without connecting."""
    if not isinstance(feed, str):
        if url is not None:
            raise InputError("an iterable of ticks needs no url")
        return Feed(iterable.Objects, iterable.Ticks(feed), iterable.IterableDriver)
    kind, _, exchange = feed.lower().partition(":")
    if kind == "ccxt":
        return Feed(exchanges.Markets, exchanges.Exchange(exchange, url), exchanges.ExchangeDriver)
    if feed.lower() == "kafka":
        return Feed(kafka.Records, kafka.Topic(url), kafka.KafkaDriver)
    venue = find_venue("massive" if feed.lower() == "polygon" else feed)
    return Feed(venue, Address(venue, url), WebsocketDriver)
