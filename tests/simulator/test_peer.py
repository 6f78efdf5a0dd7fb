"""A steady meshed network against pandapipes."""

import numpy as np
import pytest
from conftest import unavailable
from hand_cases import SOUND, gas_tables, link

import pgflex

PIPES = {
    "ab": (30, 0.6),
    "ac": (55, 0.5),
    "bc": (20, 0.4),
    "bd": (45, 0.45),
    "dc": (25, 0.35),
    "de": (15, 0.4),
    "ce": (60, 0.3),
}
LOADS = {"b": 12.0, "c": 20.0, "d": 8.0, "e": 25.0}
ROUGHNESS = 0.05e-3


@pytest.mark.peer
def test_pressures_and_flows_match_pandapipes():
    try:
        import pandapipes as pp
    except ImportError:
        unavailable("needs pandapipes: pip install '.[peer]'")
    # An ideal gas with our speed of sound, and so little viscosity that the flow is fully rough.
    gas = pp.create_constant_fluid(
        "ideal",
        "gas",
        density=101_325 / SOUND**2,
        viscosity=1e-11,
        heat_capacity=2000,
        compressibility=1,
        der_compressibility=0,
        molar_mass=18,
    )
    net = pp.create_empty_network(fluid=gas)
    junction = {name: pp.create_junction(net, pn_bar=55, tfluid_k=273.15) for name in "abcde"}
    pp.create_ext_grid(net, junction["a"], p_bar=60 - 1.01325, t_k=273.15)
    for name, demand in LOADS.items():
        pp.create_sink(net, junction[name], demand)
    for (start, end), (length, diameter) in PIPES.items():
        pp.create_pipe_from_parameters(
            net,
            junction[start],
            junction[end],
            length,
            inner_diameter_mm=1000 * diameter,
            k_mm=1000 * ROUGHNESS,
        )
    pp.pipeflow(net, friction_model="nikuradse", tol_p=1e-8, tol_m=1e-8, iter=100, use_numba=False)

    length, diameter = np.transpose(list(PIPES.values()))
    friction = (2 * np.log10(3.71 * diameter / ROUGHNESS)) ** -2
    tables = gas_tables("abcde") | {
        "pipe": link("pipe", *PIPES, pipe_length=length, pipe_diameter=diameter, pipe_friction=friction),
        "gas_load": {"gas_load_node": list(LOADS), "gas_demand": list(LOADS.values())},
    }
    case = pgflex.from_tables(**tables)
    for result in (pgflex.solve(case, "st", dx="whole"), pgflex.simulate(case, dx="whole")):
        assert result.pressure.values[0] == pytest.approx(
            net.res_junction["p_bar"].to_numpy() + 1.01325, abs=1e-3
        )
        assert result.segment_inflow.values[0] == pytest.approx(
            net.res_pipe["mdot_from_kg_per_s"].to_numpy(), abs=1e-3
        )
