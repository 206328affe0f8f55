"""The JSON feed that users make themselves. See docs/live.md."""

from time import time_ns

from ted_stream.sources.feeds.stamps import any_stamp, to_iso
from ted_stream.sources.feeds.venue import Message, RefusedError, Venue, number

UNSTAMPED = "ticks without a time stamped on receipt"
TRADES = "ticks without a bid and an ask ignored"

_SYMBOL, _TIME, _PRICE = ("symbol", "ticker", "s"), ("time", "timestamp", "ts", "t"), ("price", "p")


class Generic(Venue):
    name = "json"
    received: int | None = None  # when the message was taken in, if that was not just now

    def greet(self, since: int | None) -> list[Message]:
        return [
            {
                "type": "subscribe",
                "symbols": self.symbols,
                "prices": "quotes" if self.quotes else "trades",
                "since": None if since is None else to_iso(since),
            }
        ]

    def read(self, message: Message) -> None:
        self._read_each(message, self._read_item)

    def _read_item(self, item: Message) -> None:
        symbol, price = _field(item, _SYMBOL), _field(item, _PRICE)
        if item.get("type") == "error":
            raise RefusedError(f"the server refused: {item.get('message')}")
        if price is None and "bid" not in item and item.get("type", "tick") not in ("tick", "trade", "quote"):
            if item["type"] == "unlisted":
                self.unlist(item["symbols"], str(item.get("message", "the server says so")))
            return  # a heartbeat, an acknowledgement or the like
        if symbol is None:
            raise KeyError("symbol")
        if "bid" in item and "ask" in item and (self.quotes or price is None):
            self.inbox.quote(symbol, self._time(item), number(item["bid"] or 0), number(item["ask"] or 0))
        elif price is None:
            raise KeyError("price")
        elif self.quotes:
            self.inbox.counts[TRADES] += 1
        else:
            self.inbox.tick(symbol, self._time(item), number(price), item.get("id"))

    def _time(self, item: Message) -> int:
        for name in _TIME:
            if name in item:
                return any_stamp(item[name], self.zone)
        self.inbox.counts[UNSTAMPED] += 1
        return self.received or time_ns()


def _field(item: Message, names: tuple[str, ...]) -> Message:
    for name in names:
        if (value := item.get(name)) is not None:
            return value
    return None
