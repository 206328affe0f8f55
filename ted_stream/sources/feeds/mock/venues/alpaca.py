"""Alpaca, from the server's side."""

from ted_stream.sources.feeds.mock.venue import BatchingMockVenue
from ted_stream.sources.feeds.stamps import to_iso
from ted_stream.sources.feeds.venue import Message
from ted_stream.sources.feeds.venues.alpaca import Alpaca


class MockAlpaca(BatchingMockVenue):
    venue = Alpaca

    def welcome(self, path: str) -> list[Message]:
        self._authenticated = False
        return [[{"T": "success", "msg": "connected"}]]

    def answer(self, request: Message) -> list[Message]:
        if request["action"] == "auth":  # any keys will do
            self._authenticated = True
            return [[{"T": "success", "msg": "authenticated"}]]
        if not self._authenticated:
            return [[{"T": "error", "code": 401, "msg": "not authenticated"}]]
        if request["action"] != "subscribe":
            return [self.complain("only subscribe is served")]
        for channel in request.keys() & {"trades", "quotes"}:
            self._subscribe(request[channel], quotes=channel == "quotes")
        return [[{"T": "subscription", "trades": [*self.trades.values()], "quotes": [*self.quotes.values()]}]]

    def complain(self, text: str) -> Message:
        return [{"T": "error", "code": 400, "msg": f"invalid syntax: {text}"}]

    def _trade(self, name: str, time: int, price: float, number: int) -> Message:
        return {"T": "t", "S": name, "i": number, "x": "V", "p": price, "s": 1, "t": to_iso(time), "c": ["@"]}

    def _quote(self, name: str, time: int, price: float, number: int) -> Message:
        return {
            "T": "q",
            "S": name,
            "bp": price,
            "bs": 1,
            "ap": price,
            "as": 1,
            "t": to_iso(time),
            "c": ["R"],
        }
