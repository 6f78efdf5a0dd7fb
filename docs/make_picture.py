"""Draw the README's picture: python docs/make_picture.py"""

from pathlib import Path

import matplotlib.pyplot as plt

import pgflex

plot = pgflex.solve("demo").pgflex.plot
layout = [["map", "map"], ["power", "gas"]]
figure, axes = plt.subplot_mosaic(layout, figsize=(12, 9), height_ratios=[2, 1], layout="constrained")
plot.network("pressure", time="19:00", ax=axes["map"])
plot.dispatch(ax=axes["power"])
plot.gas_balance(ax=axes["gas"])
figure.savefig(Path(__file__).with_name("demo.png"), dpi=90, metadata={"Software": None})
