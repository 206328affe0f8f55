"""Kraken spot, version 2."""

from time import time_ns

from ted_stream.sources.feeds.inbox import DUPLICATES
from ted_stream.sources.feeds.stamps import from_iso
from ted_stream.sources.feeds.venue import Message, ReconnectError, RefusedError, Venue, number

HALTED_QUOTES = "quotes dropped while the venue matched no orders"

_PASSING_TROUBLE = ("rate", "unavailable", "busy", "internal", "maintenance", "timeout")
_HALTS = ("maintenance", "cancel_only", "post_only")  # in none of these are orders matched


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

    def read(self, message: Message) -> list[Message] | None:
        if "channel" not in message:
            self._read_answer(message)
        elif message["channel"] == ("ticker" if self.quotes else "trade"):
            if message.get("type") == "snapshot":
                self.inbox.counts[DUPLICATES] += len(message["data"])
            elif self.quotes and self.halted:
                self.inbox.counts[HALTED_QUOTES] += len(message["data"])
            else:
                self._read_each(message["data"], self._read_quote if self.quotes else self._read_trade)
        elif message["channel"] == "status":
            return self._read_status(message["data"][0]["system"])
        return None

    def _read_status(self, system: str) -> list[Message] | None:
        before = self.halted
        self.halted = f"the venue's status is {system}" if system in _HALTS else None
        if (before is None) != (self.halted is None):
            self.on_halt()
        return self.greet(None) if before and not self.halted else None  # subscriptions may not have lasted

    def _read_trade(self, trade: Message) -> None:
        time, price = from_iso(trade["timestamp"]), number(trade["price"])
        self.inbox.numbered_trade(trade["symbol"], trade["trade_id"], time, price)

    def _read_quote(self, quote: Message) -> None:
        time = from_iso(quote["timestamp"]) if "timestamp" in quote else time_ns()
        self.inbox.quote(quote["symbol"], time, number(quote["bid"]), number(quote["ask"]))

    def _read_answer(self, answer: Message) -> None:
        if answer["method"] != "subscribe" or answer["success"] or self.halted:
            return
        error, symbol = str(answer.get("error")), str(answer.get("symbol", ""))
        if any(word in error.lower() for word in _PASSING_TROUBLE) and "pair" not in error.lower():
            raise ReconnectError(error, 5.0)
        if "already" in error.lower():
            return
        about_pair = any(word in error.lower() for word in ("pair", "symbol", "delisted", "market"))
        if not (about_pair and self.unlist([symbol or error.rpartition(" ")[2]], error)):
            named = "" if symbol in error else f" ({symbol})"
            raise RefusedError(f"the subscription was refused: {error}{named}")
