"""Write hills.nc, a made-up PyPSA network of one day: python tutorials/data/make_hills.py"""

from pathlib import Path

import numpy as np
import pandas as pd
import pypsa


def hills():
    times = pd.date_range("2025-02-03", periods=24, freq="h")
    hour = times.hour.to_numpy()
    demand = pd.Series(0.75 - 0.25 * np.cos(2 * np.pi * (hour - 5) / 24), times)
    sun = pd.Series(np.sin(np.pi * (hour - 7) / 10).clip(0) * ((hour > 7) & (hour < 17)), times)
    wind = pd.Series(0.5 + 0.4 * np.cos(2 * np.pi * (hour - 2) / 24), times)

    network = pypsa.Network(name="hills", snapshots=times)
    network.add("Bus", ["ridge", "works", "city"], v_nom=220, x=[0, 1, 2], y=[1, 0, 1])
    wire = {"type": "Al/St 240/40 2-bundle 220.0", "length": [40, 50, 80], "s_nom": 250}
    ends = {"bus0": ["ridge", "works", "ridge"], "bus1": ["works", "city", "city"]}
    network.add("Line", ["west", "east", "north"], **ends, **wire)
    network.add("Load", "works", bus="works", p_set=200 * demand)
    network.add("Load", "city", bus="city", p_set=450 * demand)
    network.add("Generator", "wind", bus="ridge", carrier="wind", p_nom=500, p_max_pu=wind)
    network.add("Generator", "solar", bus="city", carrier="solar", p_nom=250, p_max_pu=sun)
    network.add("Generator", "ccgt", bus="city", carrier="gas", p_nom=300, marginal_cost=45)
    network.add("Generator", "peaker", bus="works", carrier="gas", p_nom=250, marginal_cost=80)
    losses = {"efficiency_store": 0.85, "efficiency_dispatch": 0.9, "standing_loss": 0.001}
    network.add(
        "StorageUnit", "lake", bus="ridge", p_nom=80, max_hours=6, cyclic_state_of_charge=True, **losses
    )
    return network


if __name__ == "__main__":
    hills().export_to_netcdf(Path(__file__).with_name("hills.nc"))
