"""Binance spot."""

from time import time_ns

from ted_stream.sources.feeds.stamps import from_epoch
from ted_stream.sources.feeds.venue import Message, ReconnectError, RefusedError, Venue


class Binance(Venue):
    name = "binance"
    url = "wss://stream.binance.com:9443/stream"
    most_symbols = 1024
    symbols_per_request = 100  # a request may not pass 4 KB, which leaves 26 bytes for a name

    @staticmethod
    def spell(symbol: str) -> str:
        return symbol.upper().replace("/", "").replace("-", "")

    def greet(self, since: int | None) -> list[Message]:
        stream = "bookTicker" if self.quotes else "trade"
        return [
            {"method": "SUBSCRIBE", "params": [f"{each.lower()}@{stream}" for each in symbols], "id": request}
            for request, symbols in enumerate(self._requests(), 1)
        ]

    def read(self, message: Message) -> None:
        event = message.get("data", message)
        kind = event.get("e")
        if kind == "trade" or kind == "aggTrade":
            if not self.quotes:
                number = event["t" if kind == "trade" else "a"]
                self.inbox.numbered_trade(event["s"], number, from_epoch(event["T"]), float(event["p"]))
        elif kind == "bookTicker" or (kind is None and "u" in event):
            if self.quotes:
                time = from_epoch(event["T"]) if "T" in event else time_ns()  # spot quotes have no stamp
                self.inbox.quote(event["s"], time, float(event["b"]), float(event["a"]))
        elif kind == "serverShutdown":
            raise ReconnectError("the server is shutting down", orderly=True)
        elif kind is None and "result" not in event and "lastUpdateId" not in event:
            error = event.get("error", event)
            raise RefusedError(f"the subscription was refused: {error['msg']} (code {error['code']})")
