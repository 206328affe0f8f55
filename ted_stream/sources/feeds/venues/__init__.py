"""The feeds, by name."""

from ted_stream.errors import unknown_name
from ted_stream.sources.feeds.venue import Venue
from ted_stream.sources.feeds.venues.alpaca import Alpaca
from ted_stream.sources.feeds.venues.binance import Binance
from ted_stream.sources.feeds.venues.coinbase import Coinbase
from ted_stream.sources.feeds.venues.generic import Generic
from ted_stream.sources.feeds.venues.kraken import Kraken

__all__ = ["Alpaca", "Binance", "Coinbase", "Generic", "Kraken", "find_venue"]

_VENUES: dict[str, type[Venue]] = {each.name: each for each in (Binance, Coinbase, Kraken, Alpaca, Generic)}


def find_venue(name: str) -> type[Venue]:
    if str(name).lower() not in _VENUES:
        raise unknown_name("feed", name, _VENUES)
    return _VENUES[name.lower()]
