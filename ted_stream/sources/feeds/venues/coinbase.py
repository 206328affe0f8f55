"""Coinbase Exchange."""

from ted_stream.sources.feeds.inbox import DUPLICATES
from ted_stream.sources.feeds.stamps import from_iso
from ted_stream.sources.feeds.venue import Message, ReconnectError, RefusedError, Venue, number


class Coinbase(Venue):
    name = "coinbase"
    url = "wss://ws-feed.exchange.coinbase.com"
    heartbeats = True
    symbols_per_request = 100

    @staticmethod
    def spell(symbol: str) -> str:
        return symbol.upper().replace("/", "-")

    def greet(self, since: int | None) -> list[Message]:
        self._quoted: set[str] = set()
        channels = ["ticker" if self.quotes else "matches", "heartbeat"]
        return [{"type": "subscribe", "product_ids": each, "channels": channels} for each in self._requests()]

    def read(self, message: Message) -> None:
        kind, inbox = message["type"], self.inbox
        if kind == "match" and not self.quotes:
            time, price = from_iso(message["time"]), number(message["price"])
            inbox.numbered_trade(message["product_id"], message["trade_id"], time, price)
        elif kind == "ticker" and self.quotes:
            self._read_ticker(message)
        elif kind == "last_match":
            inbox.counts[DUPLICATES] += 1
        elif kind == "heartbeat":
            inbox.reached(message["product_id"], int(message["last_trade_id"]))
        elif kind == "error":
            text = ": ".join(str(message[part]) for part in ("message", "reason") if message.get(part))
            passing = any(word in text.lower() for word in ("slow", "rate limit", "too many"))
            if not passing and any(word in text.lower() for word in ("subscri", "product", "auth")):
                raise RefusedError(f"the subscription was refused: {text}")
            raise ReconnectError(text)

    def _read_ticker(self, message: Message) -> None:
        product = message["product_id"]
        if product in self._quoted:
            bid, ask = number(message["best_bid"]), number(message["best_ask"])
            self.inbox.quote(product, from_iso(message["time"]), bid, ask)
        else:  # the first bears the stamp of an old trade
            self._quoted.add(product)
            self.inbox.counts[DUPLICATES] += 1
