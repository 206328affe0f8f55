"""The rows of a stream's windows, for a state of format 1, which kept them only for the paper's method."""

import math

import numpy as np

from ted_stream.arrays import Floats, State

REBUILT = "windows of an older state rebuilt from its pooled sums"
_MAIN = 1  # of the three memories


def window_rows(stream: State) -> list[State]:
    settings, windows = stream["settings"], stream["windows"]
    if settings["method"] == "paper":
        overlap = 1.125 if settings.get("covariance") == "preaveraged" else 1.0
        return [_rows(x, y.T, overlap) for x, y in stream["kept"]]
    if not windows:
        return []
    blocks = [_blocks(window["stop"] - window["start"], stream) for window in windows]
    x, y = _like_the_sums(stream["method"]["moments"], sum(blocks))
    shifts = _period_shifts(windows, stream["method"]["pilot"])
    kept = []
    for window, stop, count in zip(windows, np.cumsum(blocks), blocks, strict=True):
        part, unknown = slice(stop - count, stop), np.isnan(window["beta"])
        response = y[:, part] + np.array([x[part] @ shift for shift in shifts[window["period"]]])
        rows = _rows(x[part], np.where(unknown.all(axis=1, keepdims=True), np.nan, response), 1.0)
        kept.append(rows | {"absent": np.tile(unknown.all(axis=0), (count, 1))})
        window["counts"] = window["counts"] | {REBUILT: 1}
    return kept


def market_choice(kept: list[State], n_factors: int) -> State:
    score = np.zeros(n_factors)
    for rows in kept:
        x = np.where(rows["absent"], 0.0, rows["x"])
        x = x / np.maximum(np.linalg.norm(x, axis=0), 1e-300)
        score += x.sum(axis=1) @ x
    return {"score": score, "position": int(score.argmax()) if kept else None}


def _rows(x: Floats, y: Floats, overlap: float) -> State:
    return {
        "x": np.nan_to_num(x),
        "absent": np.isnan(x),
        "y": np.ascontiguousarray(np.nan_to_num(y)),
        "used": np.ascontiguousarray(~np.isnan(y)),
        "scale": np.ones(len(x)),
        "overlap": np.full(len(y), overlap),
    }


def _blocks(increments: int, stream: State) -> int:
    settings = stream["settings"]
    if settings.get("covariance") != "preaveraged":
        return increments
    length = settings.get("block") or max(round(2 / 3 * math.sqrt(stream["method"]["window"])), 2)
    return max(increments // length, 4)


def _like_the_sums(moments: State, count: int) -> tuple[Floats, Floats]:
    """Made-up x (count, p) and y (T, count) with the pooled mean products, as far as so many rows can have them."""
    weight = max(moments["weight"][_MAIN], 1.0)
    gram, cross, square = (moments[key][_MAIN] / weight for key in ("gram", "cross", "square"))
    size = np.sqrt(np.diagonal(gram))
    inverse = np.where(size > 0, 1 / np.maximum(size, 1e-300), 0.0)
    values, vectors = np.linalg.eigh(gram * np.outer(inverse, inverse))
    rank = min(int((values > 1e-9 * values[-1]).sum()), count - 1)
    roots, vectors = np.sqrt(values[::-1][:rank]), vectors[:, ::-1][:, :rank]
    basis = math.sqrt(count) * np.linalg.qr(np.random.default_rng(0).standard_normal((count, rank + 1)))[0]
    along = np.array([each * inverse @ vectors / roots for each in cross]).reshape(len(cross), rank)
    rest = np.sqrt(np.maximum(square - (along**2).sum(axis=1), 0.0))
    y = np.array([basis @ each for each in np.column_stack([along, rest])])
    return basis[:, :rank] @ (roots[:, None] * vectors.T * size), y


def _period_shifts(windows: list[State], pilot: Floats) -> dict[int, Floats]:
    """How far each period's mean betas (T, p) lie from the pooled ones, on the factors that the pilot holds."""
    shifts = {}
    for period in {window["period"] for window in windows}:
        own = [window for window in windows if window["period"] == period]
        rows = sum(window["increments"] for window in own)
        total = sum(np.nan_to_num(window["beta"]) * window["increments"] for window in own)
        shifts[period] = np.where((pilot != 0) & (rows > 0), total / np.maximum(rows, 1) - pilot, 0.0)
    return shifts
