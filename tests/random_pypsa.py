"""Seeded PyPSA networks. Each is an island of a larger one, since PyPSA takes seconds for any size."""

import numpy as np
import pandas as pd


def islands(pypsa, make, seeds, hours, steps=8):
    times = pd.date_range("2025-03-01", periods=steps, freq=pd.Timedelta(hours=hours))
    network = pypsa.Network(snapshots=times)
    network.snapshot_weightings = pd.Series(float(hours), times)
    network.add("LineType", "own", x_per_length=0.4)
    for seed in seeds:
        make(Island(network, seed))
    return network


class Island:
    def __init__(self, network, seed):
        self.network, self.tag, self.rng = network, f" {seed}", np.random.default_rng(seed)
        self.steps = len(network.snapshots)

    def add(self, kind, names, **attributes):
        """An array with two axes is a series."""
        names = [name + self.tag for name in names]
        for key, value in attributes.items():
            if key.startswith("bus"):
                attributes[key] = [bus + self.tag for bus in value]
            elif np.ndim(value) == 2:
                attributes[key] = pd.DataFrame(value, self.network.snapshots, names)
        self.network.add(kind, names, **attributes)

    def profile(self, count, low, high):
        return self.rng.uniform(low, high, (self.steps, count))

    def once(self, count, value):
        """A series that is empty but for one step of its last row."""
        series = np.full((self.steps, count), np.nan)
        series[self.rng.integers(4, self.steps), -1] = value
        return series

    def add_buses(self, buses):
        """Each has a load. A dear plant and a dear sink keep it feasible."""
        count = len(buses)
        self.add("Bus", buses, v_nom=220)
        self.add("Load", buses, bus=buses, p_set=self.profile(count, 10, 120))
        names = [f"{bus} {kind}" for kind in ("dear", "sink") for bus in buses]
        costs, signs = self.rng.uniform(300, 400, 2 * count), np.repeat([1, -1], count)
        self.add("Generator", names, bus=2 * buses, p_nom=1000, marginal_cost=costs, sign=signs)


def dispatch(island):
    """All that is modelled, other than commitment."""
    island.add_buses("abcde")
    add, rng, draw, profile = island.add, island.rng, island.rng.uniform, island.profile

    def at(count):
        return rng.choice(list("abcde"), count)

    add("Bus", "pqr", carrier="DC", v_nom=300)
    names = ["ab", "bc", "ca", "cd", "db", "pq", "qr", "rp"]
    lines = {"x": draw(5, 30, 8), "r": draw(1, 5, 8), "s_nom": draw(40, 120, 8), "length": draw(20, 90, 8)}
    lines |= {"type": ["Al/St 240/40 2-bundle 220.0", "own", *[""] * 5, "HVDC XLPE 1000"], "num_parallel": 2}
    lines |= {"active": np.arange(8) != rng.integers(12), "v_ang_max": [np.inf] * 2 + [0.8] + [np.inf] * 5}
    add("Line", names, bus0="abccdpqr", bus1="bcadbqrp", **lines, s_max_pu=profile(8, 0.7, 1))
    plain = {"x": 0.1, "s_nom": 150, "tap_ratio": draw(0.9, 1.1), "phase_shift": draw(-2, 2), "b": 0.05}
    typed = {"type": ["", "100 MVA 220/110 kV"], "tap_position": 3, "num_parallel": 2}
    add("Transformer", ["ab", "typed"], bus0="da", bus1="ee", **plain, **typed)
    links = {"efficiency": [0.95, 0.9, 1], "p_min_pu": [0, 0, -0.8], "marginal_cost": draw(0, 3, 3)}
    add("Link", ["in", "out", "both"], bus0="aqr", bus1="pde", p_nom=draw(40, 90, 3), **links)

    plants = {"p_nom": draw(80, 200, 5) * [1, 1, 1, 500, 1], "sign": [1, 1, 1, 1e-3, 1]}
    plants |= {"marginal_cost": profile(5, 10, 90) * plants["sign"], "p_min_pu": [0.1, 0, 0, 0, 0]}
    plants |= {"ramp_limit_up": [0.2, 0.3, *[np.nan] * 3], "ramp_limit_down": [0.15, *[np.nan] * 4]}
    plants |= {"p_init": 40, "active": [True, True, False, True, True], "p_set": island.once(5, 30)}
    add("Generator", ["coal", "oil", "spare", "kW", "held"], bus=at(5), **plants)
    names = ["onwind", "solar", "tide"]
    weather = {"p_max_pu": profile(3, 0, 1), "marginal_cost": [draw(-2, 2), 0.1, 0]}
    add("Generator", names, bus=at(3), carrier=names, p_nom=draw(50, 250, 3), **weather)
    add("Load", ["feed", "idle"], bus=at(2), p_set=15, sign=[1, -1], active=[True, False])

    units = {"p_nom": draw(30, 60, 2), "max_hours": draw(2, 4, 2), "p_min_pu": [0, -0.7], "p_max_pu": 0.9}
    units |= {"efficiency_store": [0, 0.85], "efficiency_dispatch": profile(2, 0.8, 1), "standing_loss": 0.02}
    units |= {"inflow": profile(2, 0, 120) * [1, 0], "spill_cost": 1.5, "marginal_cost": draw(0, 5, 2)}
    units |= {"cyclic_state_of_charge": rng.random(2) < 0.5, "state_of_charge_initial": draw(0, 50, 2)}
    units |= {"marginal_cost_storage": 0.1, "state_of_charge_set": island.once(2, 5)}
    add("StorageUnit", ["dam", "pump"], bus=at(2), **units)
    store = {
        "e_min_pu": profile(1, 0, 0.2),
        "e_max_pu": profile(1, 0.6, 1),
        "marginal_cost": profile(1, 0, 4),
    }
    store |= {"e_initial": draw(0, 100), "e_cyclic": rng.random() < 0.5, "standing_loss": 0.03}
    add("Store", ["dam"], bus=at(1), e_nom=80, **store)


def commitment(island):
    """A start and a stop may go as far as the ramp or the lowest output, which is pgflex's rule."""
    island.add_buses("ab")
    island.add("Line", ["ab"], bus0="a", bus1="b", x=10, s_nom=70)
    rng, draw = island.rng, island.rng.uniform
    size, least, was_on = draw(50, 130, 4), draw(0.2, 0.5, 4), rng.random(4) < 0.5
    up, down = (np.where(rng.random(4) < 0.7, draw(0.15, 0.7, 4), np.nan) for _ in range(2))
    island.add(
        "Generator",
        "uvwx",
        bus="abab",
        committable=True,
        p_nom=size,
        p_min_pu=least,
        p_max_pu=np.nan_to_num(island.once(4, 0), nan=1),
        marginal_cost=island.profile(4, 10, 80),
        start_up_cost=draw(0, 900, 4),
        shut_down_cost=draw(0, 300, 4),
        stand_by_cost=draw(0, 400, 4),
        min_up_time=rng.integers(0, 5, 4),
        min_down_time=rng.integers(0, 5, 4),
        up_time_before=np.where(was_on, rng.integers(1, 4, 4), rng.integers(0, 2, 4)),
        down_time_before=np.where(was_on, 0, rng.integers(0, 4, 4)),
        p_init=np.where(rng.random(4) < 0.7, size * draw(least, (1 + least) / 2), np.nan),
        ramp_limit_up=up,
        ramp_limit_down=down,
        ramp_limit_start_up=np.maximum(up, least),
        ramp_limit_shut_down=np.maximum(down, least),
    )


def expansion(island):
    """Each kind of component that can be extended, from a given capacity that may also shrink."""
    island.add_buses("abc")
    add, draw, profile = island.add, island.rng.uniform, island.profile

    def free(attribute, count, low, high):
        own = {
            "": draw(0, 40, count) * (draw(0, 1, count) < 0.7),
            "_extendable": True,
            "_min": draw(0, 15, count),
        }
        own["_max"] = np.where(draw(0, 1, count) < 0.5, np.inf, draw(40, 150, count))
        return {attribute + key: value for key, value in own.items()} | {
            "capital_cost": draw(low, high, count)
        }

    add(
        "Line",
        ["ab", "bc"],
        bus0="ab",
        bus1="bc",
        x=draw(5, 30, 2),
        s_max_pu=profile(2, 0.7, 1),
        **free("s_nom", 2, 5, 60),
    )
    add("Transformer", ["ca"], bus0="c", bus1="a", x=0.02, **free("s_nom", 1, 5, 60) | {"s_nom": 50})
    add(
        "Link",
        ["in", "both"],
        bus0="ab",
        bus1="cc",
        efficiency=[0.9, 1],
        p_min_pu=[0, -0.8],
        **free("p_nom", 2, 5, 60),
    )
    plants = {
        "marginal_cost": draw(10, 90, 3),
        "p_min_pu": [0.2, 0, 0],
        "p_max_pu": [1, 0.9, 1],
        "sign": [1, 1, 2],
    }
    plants |= {"overnight_cost": [np.nan, 2e6, np.nan], "discount_rate": 0.07, "lifetime": 25, "fom_cost": 3}
    add("Generator", ["coal", "oil", "double"], bus="abc", **plants, **free("p_nom", 3, 50, 600))
    names = ["onwind", "solar"]
    add("Generator", names, bus="ab", carrier=names, p_max_pu=profile(2, 0, 1), **free("p_nom", 2, 50, 300))
    unit = {"max_hours": draw(2, 4), "efficiency_store": 0.9, "p_min_pu": -0.7, "standing_loss": 0.01}
    add("StorageUnit", ["pump"], bus="c", cyclic_state_of_charge=True, **unit, **free("p_nom", 1, 10, 100))
    add("Store", ["tank"], bus="b", e_cyclic=True, standing_loss=0.03, **free("e_nom", 1, 5, 40))
