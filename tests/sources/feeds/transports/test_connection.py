import pytest
from feed_support import run
from websockets.asyncio.client import ClientConnection
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosedOK

from ted_stream.sources.feeds.transports.connection import _Connect, open_connection
from ted_stream.sources.feeds.venue import RefusedError


def mean_batch_length():
    """Checks that every message comes, in order, among fragments and pings."""
    sent = [str(number) * (40_000 if number % 500 == 0 else 2) for number in range(3000)]

    async def speak(client):
        for number, text in enumerate(sent):
            await client.send([text[:1], text[1:]] if number % 97 == 0 else text, text=number % 3 > 0)
            if number % 101 == 0:
                await client.ping()

    async def listen():
        batches = []
        async with serve(speak, "127.0.0.1", 0, compression=None) as server:
            url = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}"
            async with await open_connection(url, proxy=None) as connection:
                try:
                    while True:
                        batches.append(await connection.receive_batch())
                except ConnectionClosedOK:
                    return batches

    batches = run(listen())
    assert [bytes(message).decode() for batch in batches for message in batch] == sent
    return len(sent) / len(batches)


def test_messages_come_in_batches():
    assert mean_batch_length() > 10


@pytest.mark.parametrize("change", ["renamed", "another signature", "called from elsewhere"])
def test_messages_come_singly_when_the_private_hook_changes(monkeypatch, change):
    process = ClientConnection.process_event

    def data_received(self, data):
        self.protocol.receive_data(data)
        events = self.protocol.events_received()
        self.send_data()
        for event in events:
            if change == "renamed":
                process(self, event)
            elif change == "another signature":
                self.process_event(event, 0.0)
            else:
                self.loop.call_soon(self.process_event, event)

    monkeypatch.setattr(ClientConnection, "data_received", data_received)
    if change == "renamed":
        monkeypatch.setattr(ClientConnection, "process_event", None)
    elif change == "another signature":
        monkeypatch.setattr(ClientConnection, "process_event", lambda self, event, time: process(self, event))
    assert mean_batch_length() == 1


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_redirect_is_not_followed_when_the_private_hook_is_not_asked(monkeypatch):
    monkeypatch.delattr(_Connect, "process_redirect")
    paths = []

    def redirect(connection, request):
        paths.append(request.path)
        response = connection.respond(302, "")
        response.headers["Location"] = "/elsewhere"
        return response

    async def main():
        async with serve(None, "127.0.0.1", 0, process_request=redirect, open_timeout=0.5) as server:
            with pytest.raises(RefusedError, match="redirects"):
                await open_connection(f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}/", proxy=None)

    run(main())
    assert paths == ["/"]
