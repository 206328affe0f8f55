"""Coinbase, from the server's side."""

from collections.abc import Iterator, Sequence

from ted_stream.sources.feeds.mock.venue import MockVenue, Tick
from ted_stream.sources.feeds.stamps import to_iso
from ted_stream.sources.feeds.venue import Message
from ted_stream.sources.feeds.venues.coinbase import Coinbase


class MockCoinbase(MockVenue):
    venue = Coinbase

    def welcome(self, path: str) -> list[Message]:
        self._numbers: dict[str, int] = {}
        self._beating: set[str] = set()
        self._quoted: set[str] = set()
        return []

    def answer(self, request: Message) -> list[Message]:
        if request["type"] != "subscribe":
            return [self.complain("only subscribe is served")]
        channels = [each if isinstance(each, dict) else {"name": each} for each in request["channels"]]
        wanted = {each["name"]: each.get("product_ids") or request["product_ids"] for each in channels}
        if unknown := self._unknown(name for names in wanted.values() for name in names):
            self.more_expected = True
            return [self.complain(f"{unknown[0]} is not a valid product")]
        for channel in wanted.keys() & {"matches", "ticker"}:
            self._subscribe(wanted[channel], quotes=channel == "ticker")
        self._beating.update(wanted.get("heartbeat", ()))
        current = {
            "matches": self.trades.values(),
            "ticker": self.quotes.values(),
            "heartbeat": self._beating,
        }
        listed = [{"name": name, "product_ids": sorted(names)} for name, names in current.items() if names]
        return [{"type": "subscriptions", "channels": listed}]

    def complain(self, text: str) -> Message:
        return {"type": "error", "message": "Failed to subscribe", "reason": text}

    def play(self, ticks: Sequence[Tick]) -> Iterator[Message]:
        for message in super().play(ticks):
            if message["type"] == "ticker" and message["product_id"] not in self._quoted:
                self._quoted.add(message["product_id"])
                yield message  # stands for the old ticker that follows a subscription
            yield message

    def heartbeats(self) -> list[Message]:
        beat = {"type": "heartbeat", "time": to_iso(self.time, 6)}
        numbers = {name: self._numbers.get(name, 0) for name in self._beating}
        return [beat | {"product_id": name, "last_trade_id": n, "sequence": n} for name, n in numbers.items()]

    def _trade(self, name: str, time: int, price: float, number: int) -> Message:
        self._numbers[name] = number
        return {"type": "match", "size": "1", **self._common(name, time, price, number)}

    def _quote(self, name: str, time: int, price: float, number: int) -> Message:
        sides = {"best_bid": repr(price), "best_ask": repr(price)}
        return {"type": "ticker", **sides, **self._common(name, time, price, number)}

    def _common(self, name: str, time: int, price: float, number: int) -> dict[str, object]:
        ids = {"product_id": name, "trade_id": number, "sequence": number}
        return {**ids, "time": to_iso(time, 6), "price": repr(price), "side": "buy"}
