"""Follow a websocket feed, with alerts and a dashboard.

The feed is a small server in this script, which speaks the generic JSON protocol. For a venue, drop the server
and call `ts.live("binance", "ETHUSDT", factors=["BTCUSDT", "SOLUSDT"], ...)` without `url`.
"""

import asyncio
import json

import numpy as np
from websockets.asyncio.server import ServerConnection, serve

import ted_stream as ts

SYMBOLS = ["TECH", "OIL", "GOLD", "FUND"]
START = 1_736_121_600  # 6 January 2025, in seconds


async def market(client: ServerConnection) -> None:
    """A trade a second in each symbol for three hours, sent at once. FUND's beta on TECH goes from 0.8 to 1.6."""
    rng, prices = np.random.default_rng(1), np.full(len(SYMBOLS), 100.0)
    for second in range(3 * 3600 + 10):
        moves = rng.normal(0, 1e-4, len(SYMBOLS))
        moves[-1] = (0.8 if second < 7200 else 1.6) * moves[0] + 0.3 * moves[-1]
        prices *= np.exp(moves)
        ticks = zip(SYMBOLS, prices.tolist(), strict=True)
        await client.send(json.dumps([{"time": START + second, "symbol": s, "price": p} for s, p in ticks]))
    await client.wait_closed()


async def main() -> None:
    async with serve(market, "127.0.0.1", 0) as server:
        url = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        alerts = ts.Alerts(print)
        with ts.Dashboard(0, alerts=alerts) as dashboard:  # port 0 takes a free one
            print("dashboard:", dashboard.url)
            betas = await ts.live(
                "json",
                "FUND",
                factors=SYMBOLS[:-1],
                url=url,
                every="5s",
                period="1h",
                periods=3,
                observers={"alerts": alerts, "dashboard": dashboard},
            )
    print(betas.pivot(index="period_start", columns="factor", values="beta").round(2))


asyncio.run(main())
