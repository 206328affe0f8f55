"""The dashboard's port: the page, its websocket, and the routes for programs. It has threads of its own."""

import asyncio
import logging
import socket
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http import HTTPStatus
from time import monotonic, thread_time
from typing import Any, TypeVar
from urllib.parse import parse_qs

import orjson
from websockets.asyncio.server import ServerConnection, serve
from websockets.datastructures import Headers
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode
from websockets.http11 import Request, Response

from ted_stream.errors import InputError, unknown_name
from ted_stream.outputs.dashboard import metrics, page
from ted_stream.outputs.dashboard.access import Access
from ted_stream.outputs.dashboard.data import DashboardData, encode
from ted_stream.outputs.dashboard.views import MOST_PLOTTED

PUSH_SECONDS = 0.5
MOST_BROWSERS = 64
_BUSY_SHARE = 0.1  # of the time, at most, goes to drawing up views: the estimator needs the interpreter too
_JSON, _TEXT, _CSV = "application/json", "text/plain; charset=utf-8", "text/csv; charset=utf-8"
_HEADERS = {
    "Cache-Control": "no-store",
    "Connection": "close",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
# The library logs request lines, which may hold the token, and a traceback for each port scan.
_SILENT = logging.Logger("ted_stream.dashboard", logging.CRITICAL + 1)

Result = TypeVar("Result")
Choice = tuple[int, tuple[int, ...] | None]  # a target, and its factors to plot if the browser has chosen


class Server:
    """Takes its port at once, so that a busy one is refused before any work; answers from `start` on."""

    def __init__(self, access: Access) -> None:
        self._access = access
        family = socket.AF_INET6 if ":" in access.host else socket.AF_INET
        try:
            self._socket = socket.create_server((access.host, access.port), family=family)
        except OSError as error:
            cause = (error.strerror or str(error)).partition(" (while")[0]
            raise InputError(
                f"cannot serve the dashboard on {access.host}, port {access.port}: {cause}"
            ) from None
        access.port = self._socket.getsockname()[1]
        self.url = f"http://{f'[{access.host}]' if ':' in access.host else access.host}:{access.port}/"
        self._stop = threading.Event()
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._serve()), name="dashboard", daemon=True
        )
        self._worker = ThreadPoolExecutor(1, "dashboard views")
        self._browsers: set[ServerConnection] = set()
        self._views: dict[Choice | None, bytes] = {}
        self._shown: tuple[object, object] = None, None  # the snapshot and the alerts that the views show
        self._rested = 0.0  # when the views may be drawn up again

    def start(self, board: DashboardData) -> None:
        self._board, self._metrics = board, metrics.Metrics(board)
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join(2)  # a request that never finishes must not hold up the exit
        else:
            self._socket.close()
        self._worker.shutdown(wait=False, cancel_futures=True)

    async def _compute(self, work: Callable[..., Result], *arguments: Any) -> Result:
        """Estimates are worked out when first read, and /healthz must answer meanwhile."""
        return await asyncio.wrap_future(self._worker.submit(work, *arguments))

    async def _serve(self) -> None:
        async with serve(
            self._follow,
            sock=self._socket,
            process_request=self._answer,
            compression=None,
            max_size=4096,
            max_queue=4,
            server_header=None,
            logger=_SILENT,
        ):
            while not self._stop.is_set():
                await asyncio.sleep(0.05)
            for browser in self._browsers:
                browser.transport.abort()

    async def _answer(self, connection: ServerConnection, request: Request) -> Response | None:
        """The response to a plain request; None lets a websocket open."""
        path, _, query = request.path.partition("?")
        refusal = self._access.refusal(request)
        # A probe without the token learns whether all is well, and nothing more.
        probing = path == "/healthz" and refusal is not None and refusal[0] == HTTPStatus.UNAUTHORIZED
        if refusal and not probing:
            return _response(refusal[0], _TEXT, f"{refusal[1]}\n".encode())
        method = getattr(request, "method", "GET")  # before version 17, websockets refuses the others itself
        if method not in ("GET", "HEAD"):
            return _response(
                HTTPStatus.METHOD_NOT_ALLOWED, _TEXT, b"The dashboard is read-only.\n", Allow="GET, HEAD"
            )
        if path == "/ws" and len(self._browsers) < MOST_BROWSERS:
            return None
        if path == "/" and self._access.signs_in(request):
            return _response(
                HTTPStatus.SEE_OTHER, _TEXT, b"", Location=".", **{"Set-Cookie": self._access.cookie}
            )
        response = self._probe() if probing else await self._route(path, query)
        if method == "HEAD":
            response.body = b""
        return response

    def _probe(self) -> Response:
        if "cause" in self._board.health:
            return _response(HTTPStatus.SERVICE_UNAVAILABLE, _JSON, encode({"status": "failing"}))
        return _response(HTTPStatus.OK, _JSON, encode({"status": "ok"}))

    async def _route(self, path: str, query: str) -> Response:
        if path == "/":
            return _response(HTTPStatus.OK, "text/html; charset=utf-8", page.document())
        if path == "/metrics":
            return _response(HTTPStatus.OK, metrics.CONTENT_TYPE, await self._compute(self._metrics.text))
        if path == "/healthz":
            health = self._board.health
            status = HTTPStatus.SERVICE_UNAVAILABLE if "cause" in health else HTTPStatus.OK
            return _response(status, _JSON, encode(health))
        if path in ("/betas", "/series.csv"):
            known = self._board.settings.targets
            wanted = parse_qs(query).get("target", known)
            if unknown := [name for name in wanted if name not in known]:
                fault = str(unknown_name("target", unknown[0], known))
                return _response(HTTPStatus.NOT_FOUND, _JSON, encode({"error": fault}))
            targets = [known.index(name) for name in wanted]
            if path == "/series.csv":
                return _response(HTTPStatus.OK, _CSV, await self._compute(self._board.series, targets))
            return _response(HTTPStatus.OK, _JSON, encode(await self._compute(self._board.betas, targets)))
        if path == "/ws":
            return _response(HTTPStatus.SERVICE_UNAVAILABLE, _TEXT, b"Too many browsers are connected.\n")
        return _response(HTTPStatus.NOT_FOUND, _TEXT, b"Try /, /betas, /series.csv, /healthz or /metrics.\n")

    async def _follow(self, browser: ServerConnection) -> None:
        """Send whatever has changed, as fast as this browser reads. Nothing queues: a slow one skips ahead."""
        self._browsers.add(browser)
        choice: Choice | None = None
        sent: dict[str, bytes] = {}
        try:
            await browser.send(encode(self._board.outline()), text=True)
            while True:
                messages = {"status": encode(self._board.status())}
                messages["overview"] = await self._compute(self._view, None)
                if choice is not None:
                    self._board.follow(choice[0])
                    messages["target"] = await self._compute(self._view, choice)
                for name, message in messages.items():
                    if name == "status" or sent.get(name) is not message:
                        await browser.send(message, text=True)
                sent = messages
                with suppress(TimeoutError):
                    choice = self._choice(await asyncio.wait_for(browser.recv(), PUSH_SECONDS))
                    sent.pop("target", None)
                    await asyncio.sleep(0.05)  # bounds the work that one browser can ask for
        except ConnectionClosed:
            pass
        except InputError as error:
            await browser.close(CloseCode.POLICY_VIOLATION, str(error))
        finally:
            self._browsers.discard(browser)

    def _view(self, choice: Choice | None) -> bytes:
        """The overview or a target's view, drawn up once for all browsers."""
        board, shown = self._board, self._shown
        changed = shown[0] is not board.snapshot or shown[1] is not board.recent_alerts
        if (changed and monotonic() >= self._rested) or len(self._views) > MOST_BROWSERS:
            self._shown, self._views, self._rested = (board.snapshot, board.recent_alerts), {}, monotonic()
        if choice not in self._views:
            started = thread_time()
            self._views[choice] = encode(board.overview() if choice is None else board.target(*choice))
            self._rested += (thread_time() - started) / _BUSY_SHARE
        return self._views[choice]

    def _choice(self, message: str | bytes) -> Choice | None:
        settings = self._board.settings
        try:
            wanted = orjson.loads(message)
            target, factors = wanted["target"], wanted["factors"]
            if factors is not None:
                factors = tuple(_position(each, settings.factors) for each in factors)[:MOST_PLOTTED]
            return None if target is None else (_position(target, settings.targets), factors)
        except (ValueError, TypeError, KeyError):
            raise InputError("expected a target and its factors, by position") from None


def _position(value: Any, names: tuple[str, ...]) -> int:
    if type(value) is not int or not 0 <= value < len(names):
        raise ValueError(value)
    return value


def _response(status: HTTPStatus, kind: str, body: bytes, **more: str) -> Response:
    headers = Headers(_HEADERS | {"Content-Type": kind, "Content-Length": str(len(body))} | more)
    return Response(status.value, status.phrase, headers, body)
