"""Kraken spot, version 2."""

from time import time_ns

from ted_stream.sources.feeds.inbox import DUPLICATES
from ted_stream.sources.feeds.stamps import from_iso
from ted_stream.sources.feeds.venue import Message, ReconnectError, RefusedError, Venue, number

_PASSING_TROUBLE = ("rate", "unavailable", "busy", "internal", "maintenance", "timeout")


class Kraken(Venue):
    name = "kraken"
    url = "wss://ws.kraken.com/v2"
    heartbeats = True
    symbols_per_request = 100

    @staticmethod
    def spell(symbol: str) -> str:
        old_names = {"XBT": "BTC", "XDG": "DOGE"}
        parts = symbol.upper().replace("-", "/").split("/")
        return "/".join(old_names.get(part, part) for part in parts)

    def greet(self, since: int | None) -> list[Message]:
        channel = {"channel": "ticker", "event_trigger": "bbo"} if self.quotes else {"channel": "trade"}
        return [
            {
                "method": "subscribe",
                "params": {**channel, "symbol": each, "snapshot": False},
                "req_id": request,
            }
            for request, each in enumerate(self._requests(), 1)
        ]

    def read(self, message: Message) -> None:
        if "channel" not in message:
            self._read_answer(message)
        elif message["channel"] == ("ticker" if self.quotes else "trade"):
            if message.get("type") == "snapshot":
                self.inbox.counts[DUPLICATES] += len(message["data"])
            else:
                self._read_each(message["data"], self._read_quote if self.quotes else self._read_trade)

    def _read_trade(self, trade: Message) -> None:
        time, price = from_iso(trade["timestamp"]), number(trade["price"])
        self.inbox.numbered_trade(trade["symbol"], trade["trade_id"], time, price)

    def _read_quote(self, quote: Message) -> None:
        time = from_iso(quote["timestamp"]) if "timestamp" in quote else time_ns()
        self.inbox.quote(quote["symbol"], time, number(quote["bid"]), number(quote["ask"]))

    def _read_answer(self, answer: Message) -> None:
        if answer["method"] != "subscribe" or answer["success"]:
            return
        error, symbol = str(answer.get("error")), str(answer.get("symbol", ""))
        if any(word in error.lower() for word in _PASSING_TROUBLE) and "pair" not in error.lower():
            raise ReconnectError(error, 5.0)
        if "already" not in error.lower():
            named = "" if symbol in error else f" ({symbol})"
            raise RefusedError(f"the subscription was refused: {error}{named}")
