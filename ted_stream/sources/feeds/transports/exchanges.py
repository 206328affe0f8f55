"""The exchanges of ccxt.

Its `watch_*` calls return only what came while they were awaited, and a burst costs the rest. So they serve to
subscribe, and the ticks are taken where each connection hands them to its waiters.
"""

import asyncio
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from time import time_ns
from typing import Any
from urllib.parse import urlsplit

from websockets.frames import CloseCode

from ted_stream.errors import InputError, import_extra, unknown_name
from ted_stream.sources.feeds.address import Address, Origin
from ted_stream.sources.feeds.driver import BEAT, END_OF_DATA, TICKS_AT_ONCE, Driver, first_of
from ted_stream.sources.feeds.retries import ORDERLY_CLOSES
from ted_stream.sources.feeds.stamps import from_epoch
from ted_stream.sources.feeds.transports.websocket import NO_LOG
from ted_stream.sources.feeds.venue import UNREADABLE, Message, ReconnectError, RefusedError, Venue, number

_SYMBOLS_PER_REQUEST, _BYBIT_SPOT_SYMBOLS = 100, 10
_LONGEST_FRAME = 100_000  # trades; ccxt's own buffer of 1,000 would overflow within one frame
_HOST = re.compile(r"(ws|http)s?://[^/]+")


class Markets(Venue):
    """Reads ccxt's unified trades and quotes."""

    name = "ccxt"

    def find(self, markets: Mapping[str, Message]) -> list[Message]:
        """The market of each symbol that the exchange lists, by ccxt's name for it or the exchange's own."""
        known: dict[str, Message] = {}
        active = [each for each in markets.values() if each.get("active") is not False]
        for market in sorted(active, key=lambda each: (bool(each.get("spot")), bool(each.get("swap")))):
            known[str(market["id"]).casefold()] = market  # where they share an id, the spot market wins
        if not any(each.get("spot") for each in markets.values()):
            known |= {
                each["symbol"].partition(":")[0].casefold(): each for each in active if each.get("swap")
            }
        known |= {each["symbol"].casefold(): each for each in active}
        self._names: dict[str, str] = {}
        for name in self.symbols:
            if (market := known.get(name.casefold())) is None:
                self.unlist([name], "no active market has that name")
            elif (first := self._names.setdefault(market["symbol"], name)) != name:
                raise RefusedError(f"{first} and {name} are the same symbol")
        self._last: dict[str, Message] = {}
        return [markets[symbol] for symbol in self._names]

    def read(self, message: Message) -> None:
        if self.quotes and isinstance(message, dict):
            quotes = [
                each for each in (message, *message.values()) if isinstance(each, dict) and "bid" in each
            ]
            self._read_each(quotes, self._read_quote)
        elif not self.quotes and isinstance(message, list) and (trades := list(message)):
            self._read_each(trades, self._read_trade)
            self._last[trades[-1]["symbol"]] = trades[-1]
            message.clear()  # it is ccxt's buffer, whose waiters need one trade left in it
            message.append(trades[-1])

    def _read_trade(self, trade: Message) -> None:
        symbol = trade["symbol"]
        if trade is not self._last.get(symbol):
            name = self._names.get(symbol, f"{symbol} (unasked)")
            self.inbox.tick(name, _stamp(trade), number(trade["price"]), trade.get("id"))

    def _read_quote(self, quote: Message) -> None:
        name = self._names.get(quote["symbol"], f"{quote['symbol']} (unasked)")
        self.inbox.quote(name, _stamp(quote), number(quote["bid"] or 0), number(quote["ask"] or 0))


class Exchange(Origin):
    """One of ccxt's exchanges. `url` takes the place of the host in all its addresses, HTTP's too."""

    def __init__(self, name: str, url: str | None) -> None:
        if not name:
            raise InputError("name one of ccxt's exchanges, as in --feed ccxt:okx")
        self.library = import_extra("ccxt.pro", "ccxt")
        if name not in self.library.exchanges:
            raise unknown_name("exchange", name, self.library.exchanges)
        self.name = name
        self._relay = None if url is None else Address(Markets, re.sub("^http", "ws", url))
        super().__init__("" if self._relay is None else self._relay.shown)

    def censor(self, text: object) -> str:
        return super().censor(text) if self._relay is None else self._relay.censor(text)

    def open(self) -> Any:
        exchange = getattr(self.library, self.name)({"options": {"tradesLimit": _LONGEST_FRAME}})
        exchange.logger, exchange.timeout_on_exit = NO_LOG, 0
        if self._relay is not None:
            exchange.urls["api"] = _redirected(exchange.urls["api"], self._relay.url)
        if self._relay is None or not self._relay.loopback:
            exchange.aiohttp_trust_env = True  # the environment's proxy settings
        return exchange


class ExchangeDriver(Driver):
    """Each connection is a new instance of the exchange, which fetches its markets afresh."""

    _venue: Markets
    _address: Exchange

    def __init__(self, venue: Markets, address: Exchange, *arguments: Any, **named: Any) -> None:
        venue.name = f"ccxt:{address.name}"
        super().__init__(venue, address, *arguments, **named)

    async def _connect(self) -> None:
        exchange = self._address.open()
        self._outcome: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._playing: set[Any] = set()  # ccxt's connections whose data has not ended
        self._ending = False  # one of them has
        try:
            await self._follow(exchange)
        except (ReconnectError, RefusedError, InputError):
            raise
        except Exception as error:  # ccxt lets through whatever an odd answer makes its parsers raise
            raise self._diagnose(error) from None
        finally:
            self._finish(None)
            self._outcome.exception()
            await exchange.close()

    async def _follow(self, exchange: Any) -> None:
        wanted = ["watchBidsAsks"] if self._venue.quotes else ["watchTradesForSymbols", "watchTrades"]
        if not any(exchange.has.get(each) for each in wanted):
            raise RefusedError(f"ccxt does not stream its {'quotes' if self._venue.quotes else 'trades'}")
        markets = self._venue.find(await exchange.load_markets())
        self._mask_unlisted()
        exchange.client = partial(self._tapped, exchange.client)
        exchange.on_connected = partial(self._on_connected, exchange.on_connected)
        watches = [self._keep_watching(watch) for watch in self._watches(exchange, markets)]
        await first_of(asyncio.wait([self._outcome]), self._watch(), *watches)
        self._finish(ReconnectError("ccxt closed the connection"))  # unless the cause is known
        self._outcome.result()

    def _watches(self, exchange: Any, markets: list[Message]) -> Iterator[Callable[[], Any]]:
        """A call for each request. Markets of different kinds have different addresses."""
        kinds = defaultdict(list)
        for market in markets:
            kinds[market["type"], market.get("linear")].append(market["symbol"])
        for (kind, _), symbols in kinds.items():
            size = _BYBIT_SPOT_SYMBOLS if (exchange.id, kind) == ("bybit", "spot") else _SYMBOLS_PER_REQUEST
            # ccxt would ask Binance's futures for single trades, a stream that they do not document.
            extra = {"name": "aggTrade"} if "binance" in exchange.id and kind in ("swap", "future") else {}
            for batch in (symbols[first : first + size] for first in range(0, len(symbols), size)):
                if self._venue.quotes:
                    yield partial(exchange.watch_bids_asks, batch)
                elif exchange.has.get("watchTradesForSymbols"):
                    yield partial(exchange.watch_trades_for_symbols, batch, params=extra)
                else:
                    yield from (partial(exchange.watch_trades, symbol) for symbol in batch)

    async def _keep_watching(self, watch: Callable[[], Any]) -> None:
        """Some exchanges hand over only what someone waits for."""
        while not self._outcome.done() and not self._ending:
            try:
                await watch()
            except Exception as error:
                if not self._ending:
                    self._finish(self._diagnose(error))
            await asyncio.sleep(BEAT)
        await asyncio.Future()

    def _on_connected(self, original: Callable[..., object], *arguments: Any) -> None:
        if not self._health.connected:
            self._note_connected()
        original(*arguments)

    def _tapped(self, original: Callable[[str], Any], url: str) -> Any:
        client = original(url)
        if "resolve" not in vars(client):
            self._playing.add(client)
            client.resolve = partial(self._on_result, client.resolve)
            client.reject = partial(self._on_error, client, client.reject)
            client.handle_message = partial(self._on_frame, client, client.handle_message)
        return client

    def _on_frame(self, client: Any, original: Callable[[Any], object], frame: Any) -> None:
        if self._outcome.done():
            return
        if frame.type.name == "CLOSE":
            self._on_close(client, frame.data, frame.extra or "")
        self._health.messages += frame.type.name in ("TEXT", "BINARY")
        try:
            original(frame)
        except UNREADABLE as error:  # it would end ccxt's reading, without a word
            self._venue.reject(error, frame.data)
        except Exception as error:
            self._finish(self._diagnose(error))
        if len(self._venue.inbox.times) >= TICKS_AT_ONCE:
            if self._sink.full:  # ccxt cannot be told to wait
                self._finish(ReconnectError("the estimator has fallen too far behind"))
            self._deliver()

    def _on_close(self, client: Any, code: int, reason: str) -> None:
        if (code, reason) != (CloseCode.NORMAL_CLOSURE, END_OF_DATA):
            text = f"closed by the server: {code} {reason}".strip()
            self._finish(ReconnectError(text, orderly=code in ORDERLY_CLOSES))
            return
        self._ending = True
        self._playing.discard(client)
        if not self._playing:
            self._finish(None)

    def _on_result(self, original: Callable[..., Any], result: Any, *arguments: Any) -> Any:
        self._venue.read(result)
        return original(result, *arguments)

    def _on_error(self, client: Any, original: Callable[..., Any], error: Any, *arguments: Any) -> Any:
        if client in self._playing:
            self._finish(self._diagnose(error))
        return original(error, *arguments)

    def _finish(self, error: Exception | None) -> None:
        if not self._outcome.done():
            self._outcome.set_result(None) if error is None else self._outcome.set_exception(error)

    def _diagnose(self, error: object) -> ReconnectError | RefusedError:
        """An exchange that has sent ticks is given the benefit of the doubt."""
        library, text = self._address.library, f"{type(error).__name__}: {error}"
        if isinstance(error, library.DDoSProtection | library.RateLimitExceeded | library.OnMaintenance):
            return ReconnectError(text, self._backoff.throttled)
        passing = isinstance(error, library.OperationFailed | OSError)
        return ReconnectError(text) if passing or self._health.ticks else RefusedError(text)


def _stamp(item: Message) -> int:
    return time_ns() if item.get("timestamp") is None else from_epoch(item["timestamp"])


def _redirected(addresses: Any, url: str) -> Any:
    """ccxt's tree of addresses, with each on the host of `url` and under its own path."""
    if isinstance(addresses, dict):
        return {name: _redirected(each, url) for name, each in addresses.items()}
    if isinstance(addresses, list):
        return [_redirected(each, url) for each in addresses]
    parts = urlsplit(url)
    ending = f"{'s' * (parts.scheme == 'wss')}://{parts.netloc}"
    return _HOST.sub(lambda found: found[1] + ending, addresses) if isinstance(addresses, str) else addresses
