"""Coinbase Exchange."""

import re
from time import monotonic

from ted_stream.sources.feeds.inbox import DUPLICATES
from ted_stream.sources.feeds.stamps import from_iso
from ted_stream.sources.feeds.venue import Message, ReconnectError, RefusedError, Venue, number

_SECONDS_SHUNNED = 3600.0


class Coinbase(Venue):
    name = "coinbase"
    url = "wss://ws-feed.exchange.coinbase.com"
    heartbeats = True
    symbols_per_request = 100
    _refused_at = 0.0

    @staticmethod
    def spell(symbol: str) -> str:
        return symbol.upper().replace("/", "-")

    def greet(self, since: int | None) -> list[Message]:
        self._quoted: set[str] = set()
        # A refusal may end the connection, so the next ones leave that product out for a while.
        shunned = self.unlisted if monotonic() - self._refused_at < _SECONDS_SHUNNED else {}
        self._batches = [
            [product for product in batch if self._columns[product] not in shunned]
            for batch in self._requests()
        ]
        return [self._subscription(batch.copy()) for batch in self._batches if batch]

    def read(self, message: Message) -> list[Message] | None:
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
            return self._read_error(message)
        return None

    def _subscription(self, products: list[str]) -> Message:
        channels = ["ticker" if self.quotes else "matches", "heartbeat"]
        return {"type": "subscribe", "product_ids": products, "channels": channels}

    def _read_error(self, message: Message) -> list[Message]:
        text = ": ".join(str(message[part]) for part in ("message", "reason") if message.get(part))
        passing = any(word in text.lower() for word in ("slow", "rate limit", "too many"))
        if passing or not any(word in text.lower() for word in ("subscri", "product", "auth", "delisted")):
            raise ReconnectError(text)
        if not (refused := set(self.unlist(re.findall(r"[\w-]+", text), text))):
            raise RefusedError(f"the subscription was refused: {text}")
        # One bad product fails its whole request, so the rest are asked for again.
        failed = [batch for batch in self._batches if not refused.isdisjoint(batch)]
        for batch in failed:
            batch[:] = [product for product in batch if product not in refused]
        self._refused_at = monotonic()
        return [self._subscription(batch.copy()) for batch in failed if batch]

    def _read_ticker(self, message: Message) -> None:
        product = message["product_id"]
        if product in self._quoted:
            bid, ask = number(message["best_bid"]), number(message["best_ask"])
            self.inbox.quote(product, from_iso(message["time"]), bid, ask)
        else:  # the first bears the stamp of an old trade
            self._quoted.add(product)
            self.inbox.counts[DUPLICATES] += 1
