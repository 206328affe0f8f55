"""Massive, from the server's side."""

from ted_stream.market.durations import MILLISECOND
from ted_stream.sources.feeds.mock.venue import BatchingMockVenue
from ted_stream.sources.feeds.venue import Message
from ted_stream.sources.feeds.venues.massive import Massive


class MockMassive(BatchingMockVenue):
    venue = Massive

    def welcome(self, path: str) -> list[Message]:
        self._authenticated = False
        return [[_status("connected", "connected")]]

    def answer(self, request: Message) -> list[Message]:
        if request["action"] == "auth":  # any key will do
            self._authenticated = True
            return [[_status("auth_success", "authenticated")]]
        if not self._authenticated or request["action"] != "subscribe":
            return [self.complain("not authorized")]
        topics = request["params"].split(",")
        for prefix in ("T.", "Q."):
            if names := [topic[2:] for topic in topics if topic.startswith(prefix)]:
                self._subscribe(names, quotes=prefix == "Q.")
        return [[_status("success", f"subscribed to: {topic}") for topic in topics]]

    def complain(self, text: str) -> Message:
        return [_status("error", text)]

    def _trade(self, name: str, time: int, price: float, number: int) -> Message:
        trade = {"ev": "T", "sym": name, "x": 11, "i": str(number), "p": price, "s": 1}
        return trade | {"t": -(-time // MILLISECOND), "q": number}

    def _quote(self, name: str, time: int, price: float, number: int) -> Message:
        quote = {"ev": "Q", "sym": name, "bp": price, "bs": 1, "ap": price, "as": 1}
        return quote | {"t": -(-time // MILLISECOND), "q": number}


def _status(status: str, text: str) -> Message:
    return {"ev": "status", "status": status, "message": text}
