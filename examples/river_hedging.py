"""Hedge one increment at a time through river's interface: predict with the betas held, then learn."""

from river import metrics

import ted_stream as ts

simulation = ts.simulate(n=2000, p=30, seed=1, jumps=False)
model = ts.TEDRegressor(period=2000)
score = metrics.R2()

for row, (x, y) in enumerate(zip(simulation.X.to_dict("records"), simulation.y, strict=True)):
    if row >= 200:  # there is no hedge before the first window closes, and a rough one just after
        score.update(y, model.predict_one(x))
    model.learn_one(x, y)

print(f"The hedge removed {score.get():.1%} of the variance, out of sample.")
