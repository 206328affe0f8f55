"""Kraken, from the server's side."""

from ted_stream.sources.feeds.mock.venue import MockVenue
from ted_stream.sources.feeds.stamps import to_iso
from ted_stream.sources.feeds.venue import Message
from ted_stream.sources.feeds.venues.kraken import Kraken


class MockKraken(MockVenue):
    venue = Kraken

    def welcome(self, path: str) -> list[Message]:
        return [{"channel": "status", "type": "update", "data": [{"api_version": "v2", "system": "online"}]}]

    def answer(self, request: Message) -> list[Message]:
        reply = {"method": request["method"], "req_id": request.get("req_id")}
        if request["method"] == "ping":
            return [reply | {"method": "pong"}]
        channel, names = request["params"]["channel"], request["params"]["symbol"]
        if request["method"] != "subscribe" or channel not in ("trade", "ticker"):
            return [self.complain("only subscriptions to trade and ticker are served")]
        self._subscribe(names, quotes=channel == "ticker")
        return [
            reply | {"success": False, "symbol": name, "error": f"Currency pair not supported {name}"}
            if self._unknown([name])
            else reply | {"success": True, "result": {"channel": channel, "symbol": name, "snapshot": False}}
            for name in names
        ]

    def complain(self, text: str) -> Message:
        return {"method": "subscribe", "success": False, "error": text}

    def heartbeats(self) -> list[Message]:
        return [{"channel": "heartbeat"}]

    def _trade(self, name: str, time: int, price: float, number: int) -> Message:
        trade = {"symbol": name, "side": "buy", "price": price, "qty": 1.0, "trade_id": number}
        return {"channel": "trade", "type": "update", "data": [trade | {"timestamp": to_iso(time, 6)}]}

    def _quote(self, name: str, time: int, price: float, number: int) -> Message:
        quote = {"symbol": name, "bid": price, "ask": price, "last": price, "timestamp": to_iso(time, 6)}
        return {"channel": "ticker", "type": "update", "data": [quote]}
