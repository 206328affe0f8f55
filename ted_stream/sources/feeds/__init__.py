"""Websocket feeds as tick batches: a parser for each venue, one driver for all, and a local server."""
