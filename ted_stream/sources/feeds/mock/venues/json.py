"""The JSON feed, from the server's side."""

from ted_stream.sources.feeds.mock.venue import BatchingMockVenue
from ted_stream.sources.feeds.stamps import any_stamp, to_iso
from ted_stream.sources.feeds.venue import Message
from ted_stream.sources.feeds.venues.json import Generic


class MockGeneric(BatchingMockVenue):
    venue = Generic

    def answer(self, request: Message) -> list[Message]:
        names = request["symbols"]
        unknown = self._unknown(names)
        self._subscribe(names, quotes=request.get("prices") == "quotes")
        self.since = None if request.get("since") is None else any_stamp(request["since"])
        self.more_expected = False
        replies = [{"type": "subscribed", "symbols": [name for name in names if name not in unknown]}]
        return replies + [{"type": "unlisted", "symbols": unknown}] * bool(unknown)

    def complain(self, text: str) -> Message:
        return {"type": "error", "message": text}

    def heartbeats(self) -> list[Message]:
        return [{"type": "heartbeat"}]

    def _trade(self, name: str, time: int, price: float, number: int) -> Message:
        return {"symbol": name, "time": to_iso(time), "price": price, "id": number}

    def _quote(self, name: str, time: int, price: float, number: int) -> Message:
        return {"symbol": name, "time": to_iso(time), "bid": price, "ask": price}
