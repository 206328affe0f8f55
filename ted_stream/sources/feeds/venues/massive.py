"""Massive, formerly Polygon: US stocks."""

from ted_stream.sources.feeds.stamps import from_epoch
from ted_stream.sources.feeds.venue import LoginVenue, Message, ReconnectError, RefusedError, number
from ted_stream.sources.tape import IRREGULAR_MASSIVE_CONDITIONS, IRREGULAR_TRADES

_EVICTED_SECONDS = 30.0  # coming straight back would evict the other program, which would do the same


class Massive(LoginVenue):
    name = "massive"
    url = "wss://socket.massive.com/stocks"
    key_variables = ("MASSIVE_API_KEY",)
    calendar = "XNYS"
    symbols_per_request = 500

    @staticmethod
    def spell(symbol: str) -> str:
        """A small letter among capitals has a meaning: BACpB is a preferred share."""
        return symbol.upper() if symbol.islower() or symbol.istitle() else symbol

    def _read_item(self, item: Message) -> None:
        kind = item["ev"]
        if kind == "T" and not self.quotes:
            if IRREGULAR_MASSIVE_CONDITIONS.isdisjoint(item.get("c") or ()):
                key = (item["i"], item.get("x"), item.get("trfi"), item.get("q")) if item.get("i") else None
                self.inbox.tick(item["sym"], from_epoch(item["t"]), number(item["p"]), key)
            else:
                self.inbox.counts[IRREGULAR_TRADES] += 1
        elif kind == "Q" and self.quotes:
            bid, ask = number(item.get("bp", 0)), number(item.get("ap", 0))
            self.inbox.quote(item["sym"], from_epoch(item["t"]), bid, ask)
        elif kind == "status":
            self._read_status(item["status"], str(item.get("message", "")))

    def _read_status(self, status: str, text: str) -> None:
        if status == "connected":
            self._replies.append({"action": "auth", "params": self.keys[0]})
        elif status == "auth_success":
            self.logging_in = False
            prefix = "Q." if self.quotes else "T."
            for symbols in self._requests():
                topics = ",".join(prefix + each for each in symbols)
                self._replies.append({"action": "subscribe", "params": topics})
        elif status == "auth_failed":
            raise RefusedError(f"the key was refused; check MASSIVE_API_KEY and its plan ({text})")
        elif status == "max_connections":
            raise ReconnectError(f"another program is using this key ({text})", _EVICTED_SECONDS)
        elif status == "error" and "authorized" in text.lower():
            raise RefusedError(f"this plan does not include this feed ({text})")
        elif status != "success":
            raise ReconnectError(f"{status}: {text}")
