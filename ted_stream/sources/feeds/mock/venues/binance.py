"""Binance, from the server's side."""

import re
from collections.abc import Sequence
from urllib.parse import unquote

from ted_stream.market.durations import MILLISECOND
from ted_stream.sources.feeds.mock.venue import MockVenue
from ted_stream.sources.feeds.venue import Message
from ted_stream.sources.feeds.venues.binance import Binance


class MockBinance(MockVenue):
    venue = Binance

    def welcome(self, path: str) -> list[Message]:
        self._bare = path.startswith("/ws")
        if streams := re.findall(r"[^/=&?]+@\w+", unquote(path)):
            self._open(streams)
        return []

    def answer(self, request: Message) -> list[Message]:
        if request["method"] != "SUBSCRIBE":
            return [self.complain("only SUBSCRIBE is served")]
        self._open(request["params"])
        return [{"result": None, "id": request.get("id")}]  # an unknown symbol just stays silent

    def complain(self, text: str) -> Message:
        return {"code": 2, "msg": f"Invalid request: {text}"}

    def _open(self, streams: Sequence[str]) -> None:
        parts = [stream.rpartition("@") for stream in streams]
        for channel in ("trade", "bookTicker"):
            if names := [name.upper() for name, _, kind in parts if kind == channel]:
                self._subscribe(names, quotes=channel == "bookTicker")

    def _trade(self, name: str, time: int, price: float, number: int) -> Message:
        stamp = -(-time // MILLISECOND)
        event = {"e": "trade", "E": stamp, "s": name, "t": number, "p": repr(price), "q": "1", "T": stamp}
        return self._wrap(name, "trade", event | {"m": False, "M": True})

    def _quote(self, name: str, time: int, price: float, number: int) -> Message:
        # The stamp is as on Binance's futures. Its spot quotes have none, and so cannot be sped up.
        event = {"u": number, "s": name, "b": repr(price), "B": "1", "a": repr(price), "A": "1"}
        return self._wrap(name, "bookTicker", event | {"T": -(-time // MILLISECOND)})

    def _wrap(self, name: str, channel: str, event: Message) -> Message:
        return event if self._bare else {"stream": f"{name.lower()}@{channel}", "data": event}
