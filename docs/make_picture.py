"""Draw the pictures of the README and of plots.md: python docs/make_picture.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import xarray as xr

import pgflex


def save(figure: plt.Figure, name: str, dpi: int = 80) -> None:
    figure.savefig(Path(__file__).parent / name, dpi=dpi, metadata={"Software": None})


plot = pgflex.solve("demo").pgflex.plot
layout = [["map", "map"], ["power", "gas"]]
figure, axes = plt.subplot_mosaic(layout, figsize=(12, 9), height_ratios=[2, 1], layout="constrained")
plot.network("pressure", time="19:00", ax=axes["map"])
plot.dispatch(ax=axes["power"])
plot.gas_balance(ax=axes["gas"])
save(figure, "demo.png", 90)

case = pgflex.load_case("small")
replayed = pgflex.replay(pgflex.solve(case, dt="1h"))
save(replayed.pgflex.plot.replay().figure, "pictures/plots-replay.png")

size = case.generation_max.values
committed = case.assign(
    generator_committable=True, generation_min=("generator", 0.4 * size), start_cost=("generator", 4 * size)
)
save(pgflex.solve(committed, dt="2h").pgflex.plot.generation().figure, "pictures/plots-generation.png")

wind = xr.DataArray([0.7, 1.0, 1.3], {"scenario": ["calm", "forecast", "windy"]})
plan = pgflex.solve(case.assign(wind_available=case.wind_available * wind), dt="2h", first_stage=["supply"])
save(plan.pgflex.plot.dispatch().figure, "pictures/plots-scenarios.png")
