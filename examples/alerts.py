"""Alerts on a bare Stream: a beta shifts and crosses a limit, and later a factor enters."""

import numpy as np

import ted_stream as ts

simulation = ts.simulate(n=4000, p=50, seed=1, beta="constant", jumps=False)
X, row = simulation.X, np.arange(4000)
y = simulation.y + 0.6 * X["x2"] * (row >= 1500) + 0.8 * X["x30"] * (row >= 3000)

stream = ts.Stream(X.columns, ["y"], period=4000)
detector = ts.Detector(stream, limits=["y:x2=1.5..2.3"])

for start in range(0, len(X), 100):
    events = stream.update(X[start : start + 100], y[start : start + 100])
    for alert in detector.update(events):
        print(f"{alert.kind:>5}  {alert}")
