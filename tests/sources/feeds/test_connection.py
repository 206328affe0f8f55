import asyncio

from websockets.asyncio.client import connect
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosedOK

from ted_stream.sources.feeds.connection import BatchingConnection


def test_batches_keep_every_message_in_order_among_fragments_and_pings():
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
            async with connect(url, proxy=None, create_connection=BatchingConnection) as connection:
                try:
                    while True:
                        batches.append(await connection.receive_batch())
                except ConnectionClosedOK:
                    return batches

    batches = asyncio.run(listen())
    assert [bytes(message).decode() for batch in batches for message in batch] == sent
    assert len(batches) < len(sent) / 10
