"""A private portfolio over a table of prices. It writes its plot to the path that it is given."""

import sys
import tempfile

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import vsum

# The publisher has two years of prices for 500 shares. These ones are made up.
days = pd.bdate_range("2024-01-01", periods=520, name="day")
steps = np.random.default_rng(7).normal(0.0004, 0.015, (len(days), 500))
prices = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), days, [f"S{n:03}" for n in range(500)])

with tempfile.TemporaryDirectory() as folder:
    vsum.encode(prices, folder)

    # Each of three operators serves one shard.
    nodes = [vsum.serve(f"{folder}/shard-{node}") for node in range(3)]

    # The investor values a portfolio, and no node learns what is in it.
    store = vsum.open(f"{folder}/manifest.json", [node.url for node in nodes])
    holdings = {"S007": 120, "S042": 75.5, "S314": -40}
    value = store.sum(holdings)

in_the_clear = prices[list(holdings)] @ pd.Series(holdings)
assert (value - in_the_clear).abs().max() <= value.attrs["greatest_error"]
print(value.tail(3), value.attrs, sep="\n")

figure, axes = plt.subplots(figsize=(7, 3), layout="constrained")
value.plot(ax=axes, title="A portfolio that no node has seen", xlabel="", ylabel="value", grid=True)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "portfolio.png", dpi=100)
