"""The GMAB example in gaspatchio, with a row for each model point and scenario.

Its argument is the number of repeats. It prints the costs and the shortest time, as JSON.
"""

import json
import sys
import time

import numpy as np
import polars as pl
from gaspatchio import ActuarialFrame


def costs() -> list[float]:
    shocks = np.random.default_rng(1).standard_normal((10_000, 120))
    growth = pl.Series("growth", np.exp((0.02 - 0.03**2 / 2) / 12 + 0.03 / np.sqrt(12) * shocks))
    points = pl.DataFrame({"premium": np.arange(500_000.0, 299_999, -25_000)})
    frame = ActuarialFrame(points.join(growth.arr.to_list().to_frame(), how="cross"))
    frame.account = frame.growth.projection.accumulate(initial=frame.premium, multiply=frame.growth, add=0.0)
    frame.claim = (500_000 - frame.account.list.last()).clip(lower_bound=0) * 100 * np.exp(-0.2)
    means = frame.collect().group_by("premium").agg(pl.col("claim").mean())
    return means.sort("premium", descending=True)["claim"].to_list()


if __name__ == "__main__":
    found = costs()
    seconds = []
    for _ in range(int(sys.argv[1])):
        start = time.perf_counter()
        costs()
        seconds.append(time.perf_counter() - start)
    print(json.dumps([found, min(seconds)]))
