"""Alpaca's market data, version 2: US stocks."""

from ted_stream.sources.feeds.stamps import from_iso
from ted_stream.sources.feeds.venue import LoginVenue, Message, ReconnectError, RefusedError, number
from ted_stream.sources.tape import IRREGULAR_TRADES, is_irregular

AMENDMENTS = "cancellations and corrections not applied"

_REFUSALS = {
    400: "the request was refused",
    402: "the keys were refused; check APCA_API_KEY_ID and APCA_API_SECRET_KEY",
    405: "there are too many symbols for this plan (the free one allows 30)",
    408: "this account has no access to version 2",
    409: "this plan does not include this feed",
    410: "this feed does not offer that subscription",
}
_ALREADY_AUTHENTICATED, _TOO_MANY_CONNECTIONS = 403, 406


class Alpaca(LoginVenue):
    name = "alpaca"
    url = "wss://stream.data.alpaca.markets/v2/iex"
    key_variables = ("APCA_API_KEY_ID", "APCA_API_SECRET_KEY")
    calendar = "XNYS"
    symbols_per_request = 1000

    @staticmethod
    def spell(symbol: str) -> str:
        return symbol.upper()

    def _read_item(self, item: Message) -> None:
        kind = item["T"]
        if kind == "t" and not self.quotes:
            if not is_irregular(item.get("c") or (), nasdaq=item.get("z") == "C"):
                key = (item["i"], item.get("x")) if item.get("i") else None
                self.inbox.tick(item["S"], from_iso(item["t"]), number(item["p"]), key)
            else:
                self.inbox.counts[IRREGULAR_TRADES] += 1
        elif kind == "q" and self.quotes:
            self.inbox.quote(item["S"], from_iso(item["t"]), number(item["bp"]), number(item["ap"]))
        elif kind in ("c", "x"):
            self.inbox.counts[AMENDMENTS] += 1
        elif kind == "success":
            self._log_in(item["msg"])
        elif kind == "error":
            self._read_error(item["code"], f"{item.get('msg')}, code {item['code']}")

    def _log_in(self, step: str) -> None:
        if step == "connected":
            key, secret = self.keys
            self._replies.append({"action": "auth", "key": key, "secret": secret})
        elif step == "authenticated":
            self.logging_in = False
            channel = "quotes" if self.quotes else "trades"
            self._replies += [{"action": "subscribe", channel: each} for each in self._requests()]

    def _read_error(self, code: int, text: str) -> None:
        if code in _REFUSALS:
            raise RefusedError(f"{_REFUSALS[code]} ({text})")
        if code == _TOO_MANY_CONNECTIONS:
            cause = "another program is using these keys, or a dropped connection has yet to time out"
            raise ReconnectError(f"{text}: {cause}", 5.0)
        if code != _ALREADY_AUTHENTICATED:
            raise ReconnectError(text)
