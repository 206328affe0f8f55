"""The server's side of each protocol, without I/O: requests and ticks in, the venue's messages out."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar
from urllib.parse import unquote

from ted_stream.market.durations import MILLISECOND
from ted_stream.sources.feeds.stamps import any_stamp, to_iso
from ted_stream.sources.feeds.venue import Message, Venue
from ted_stream.sources.feeds.venues import Alpaca, Binance, Coinbase, Generic, Kraken

Tick = tuple[int, int, float, int]  # time, column, price, and its number among its symbol's

_TICKS_IN_A_MESSAGE = 100


class Mimic:
    """One client's conversation. A quote has the tick's price as both bid and ask."""

    venue: ClassVar[type[Venue]]

    def __init__(self, symbols: Sequence[str]) -> None:
        self._columns = {_key(self.venue.spell(name)): column for column, name in enumerate(symbols)}
        self._columns |= {self.venue.spell(name): column for column, name in enumerate(symbols)}
        self.trades: dict[int, str] = {}  # the columns subscribed to, and their names in messages
        self.quotes: dict[int, str] = {}
        self.since: int | None = None
        self.time = 0  # of the last tick played
        self.more_expected = False  # the last request was as long as one may be

    def welcome(self, path: str) -> list[Message]:
        return []

    def answer(self, request: Message) -> list[Message]:
        raise NotImplementedError

    def complain(self, text: str) -> Message:
        raise NotImplementedError

    def play(self, ticks: Sequence[Tick]) -> Iterator[Message]:
        for time, column, price, number in ticks:
            if column in self.trades:
                yield self._trade(self.trades[column], time, price, number)
            if column in self.quotes:
                yield self._quote(self.quotes[column], time, price, number)

    def heartbeats(self) -> list[Message]:
        return []

    def _trade(self, name: str, time: int, price: float, number: int) -> Message:
        raise NotImplementedError

    def _quote(self, name: str, time: int, price: float, number: int) -> Message:
        raise NotImplementedError

    def _unknown(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name not in self._columns and _key(name) not in self._columns]

    def _subscribe(self, names: Sequence[str], quotes: bool) -> None:
        self.more_expected = len(names) == self.venue.symbols_per_request
        for name in names:
            if (column := self._columns.get(name, self._columns.get(_key(name)))) is not None:
                (self.quotes if quotes else self.trades)[column] = name


class _Batching(Mimic):
    def play(self, ticks: Sequence[Tick]) -> Iterator[Message]:
        for first in range(0, len(ticks), _TICKS_IN_A_MESSAGE):
            if items := list(super().play(ticks[first : first + _TICKS_IN_A_MESSAGE])):
                yield items


class BinanceMimic(Mimic):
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


class CoinbaseMimic(Mimic):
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


class KrakenMimic(Mimic):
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


class AlpacaMimic(_Batching):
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


class GenericMimic(_Batching):
    venue = Generic

    def answer(self, request: Message) -> list[Message]:
        names = request["symbols"]
        if unknown := self._unknown(names):
            return [self.complain(f"unknown symbol {unknown[0]}")]
        self._subscribe(names, quotes=request.get("prices") == "quotes")
        self.since = None if request.get("since") is None else any_stamp(request["since"])
        self.more_expected = False
        return [{"type": "subscribed", "symbols": names}]

    def complain(self, text: str) -> Message:
        return {"type": "error", "message": text}

    def heartbeats(self) -> list[Message]:
        return [{"type": "heartbeat"}]

    def _trade(self, name: str, time: int, price: float, number: int) -> Message:
        return {"symbol": name, "time": to_iso(time), "price": price, "id": number}

    def _quote(self, name: str, time: int, price: float, number: int) -> Message:
        return {"symbol": name, "time": to_iso(time), "bid": price, "ask": price}


MIMICS: dict[type[Venue], type[Mimic]] = {
    each.venue: each for each in (BinanceMimic, CoinbaseMimic, KrakenMimic, AlpacaMimic, GenericMimic)
}


def _key(name: str) -> str:
    """A file's BTCUSD serves a request for BTC-USD."""
    return "~" + re.sub(r"[-/]", "", name.casefold())
