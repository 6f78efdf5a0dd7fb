"""Networks from pandapipes have the pressures that it finds."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from conftest import unavailable

import pgflex

pytestmark = [pytest.mark.peer, pytest.mark.filterwarnings("ignore:.*not modelled")]
ERROR = 1e-5  # bar, for the networks that ship with pandapipes
# Two miss that. In the first, pandapipes solves Colebrook's equation only to 1e-4. The second has 7 to 17 bar
# over 100 m of height, and pgflex weighs all its gas by one speed of sound.
MISSES = {"pipe_1_PC": 2e-4, "pumps_N": 2e-4}


@pytest.fixture(scope="module")
def pp():
    try:
        import pandapipes
    except ImportError:
        unavailable("needs pandapipes: pip install '.[peer]'")
    return pandapipes


@pytest.fixture(scope="module")
def shipped(pp):
    return Path(pp.pp_dir) / "networks/network_files"


def largest_error(pp, net, case, **options):
    pp.pipeflow(net, iter=200, use_numba=False, tol_p=1e-9, tol_m=1e-9, **options)
    gauge = net.res_junction["p_bar"].dropna().rename(str)
    assert set(gauge.index) == {node for node in case.node.values if node.isdigit()}
    # By default the lowest pressure is that of the air.
    ours = pgflex.simulate(case, gravity=True).pressure.isel(time=0) - case.pressure_min
    return np.abs(ours.sel(node=list(gauge.index)).values - gauge.to_numpy()).max()


def test_the_gas_networks_that_ship_with_it(pp, shipped):
    paths = [*shipped.glob("gas_net*.json"), *shipped.glob("stanet*/gas_cases/*/*.json")]
    assert len(paths) >= 23
    errors = {}
    for path in paths:
        option = {"friction_model": "colebrook" if path.stem.endswith("_PC") else "nikuradse"}
        net, case = pp.from_json(str(path)), pgflex.load_case(path, **option)
        errors[path.stem] = largest_error(pp, net, case, **option)
        assert ("the curves of pumps" in case.attrs["not_modelled"]) == bool(len(net.get("pump", [])))
    assert {name: error for name, error in errors.items() if not error < MISSES.get(name, ERROR)} == {}


def test_its_other_networks_are_named(pp, shipped):
    import pandapower

    with pytest.raises(pgflex.CaseError, match="a water or heat network"):
        pgflex.load_case(next(shipped.glob("stanet*/water_cases/*/*.json")))
    with pytest.raises(pgflex.CaseError, match="a water or heat network"):
        pgflex.from_pandapipes(pp.create_empty_network(fluid="water"))
    with pytest.raises(pgflex.CaseError, match="a pandapower network"):
        pgflex.from_pandapipes(pandapower.create_empty_network())


def every_element(pp, fluid):
    """A trunk line at 50 bar with a compressor, and a town at 4 bar behind a pressure control."""
    net = pp.create_empty_network(fluid=fluid)
    heights = [0, 40, 40, 90, 90, 70, 70, 70, 60, 60, 60, 0, 70]
    for number, height in enumerate(heights):
        pp.create_junction(net, 50 if number < 4 else 4, 278 + number, height, in_service=number != 5)

    def pipe(start, end, length, diameter, **more):
        return pp.create_pipe_from_parameters(
            net, start, end, length, inner_diameter_mm=diameter, k_mm=0.05, **more
        )

    scale = 0.3 if fluid == "hydrogen" else 1
    pp.create_ext_grid(net, 0, 49, 278)
    pp.create_ext_grid(net, 0, 51, 278)
    pipe(0, 1, 30, 300, loss_coefficient=20, sections=3)
    pp.create_compressor(net, 1, 2, 1.2)
    pipe(2, 3, 20, 250)
    pp.create_valve(net, 2, pipe(2, 3, 25, 200), "pi", 150, loss_coefficient=40)
    pp.create_valve(net, 3, pipe(0, 3, 25, 200), "pi", 150, opened=False)
    pp.create_pressure_control(net, 3, 4, 4, 4.0)
    pipe(4, 5, 2, 200)
    pipe(4, 5, 1, 200, in_service=False)
    pp.create_valve(net, 5, 6, "ju", 100, loss_coefficient=5)
    pp.create_pressure_control(
        net, 6, 7, 7, 1.0, control_active=False, loss_coefficient=8, inner_diameter_mm=70
    )
    pipe(7, 8, 1, 150)
    pipe(4, 8, 4, 100)
    pipe(9, 10, 0.5, 80)
    pp.create_pressure_control(net, 8, 9, 10, 1.0)
    pp.create_heat_exchanger(net, 7, 12, qext_w=0, inner_diameter_mm=50, loss_coefficient=9)
    pp.create_flow_control(net, 3, 8, 0.05 * scale)
    for junction, flow in {3: 8, 5: 0.2, 8: 0.3, 10: 0.05, 11: 1, 12: 0.04}.items():
        pp.create_sink(net, junction, flow, scaling=scale)
    pp.create_sink(net, 8, 5, in_service=False)
    for junction in (4, 6):
        pp.create_source(net, junction, 0.06, scaling=0.5)
    pp.create_mass_storage(net, 7, 0.02)
    return net


@pytest.mark.parametrize(
    ("fluid", "model"), [("hgas", "Nikuradse"), ("hydrogen", "Colebrook"), ("lgas", "SwameeJain")]
)
def test_every_element(pp, tmp_path, fluid, model):
    net = every_element(pp, fluid)
    pp.set_user_pf_options(net, friction_model=getattr(pp, model)())
    case = pgflex.from_pandapipes(net)
    assert "10" in case.node and "11" not in case.node
    # A loss coefficient acts at the pipe's inlet, and the weight of the gas goes by one speed of sound.
    assert largest_error(pp, net, case) < 5e-3
    pp.to_json(net, str(tmp_path / "net.json"))
    xr.testing.assert_allclose(pgflex.load_case(tmp_path / "net.json"), case)
    assert pgflex.solve(case, "st", gravity=True).gas_shed.sum() < 1e-6


def test_stations_that_work_against_their_name(pp):
    """A pressure control raises the pressure, and gas passes a compressor backwards."""
    net = pp.create_empty_network(fluid="methane")
    pp.create_junctions(net, 5, 10, 283.15)
    pp.create_ext_grid(net, 0, 10, 283.15)
    for start in (0, 2):
        pp.create_pipe_from_parameters(net, start, start + 1, 5, inner_diameter_mm=200, k_mm=0.05)
    pp.create_pressure_control(net, 1, 2, 2, 12.0)
    pp.create_compressor(net, 4, 3, 1.3)
    pp.create_sink(net, 4, 1.0)
    case = pgflex.from_pandapipes(net)
    assert largest_error(pp, net, case) < ERROR
    assert "the mode is bypass" in case.attrs["not_modelled"]


def test_a_pressure_control_that_holds_its_inlet(pp):
    net = pp.create_empty_network(fluid="methane")
    pp.create_junctions(net, 4, 10, 283.15)
    for junction, pressure in ((0, 10), (3, 4)):
        pp.create_ext_grid(net, junction, pressure, 283.15)
    for start in (0, 2):
        pp.create_pipe_from_parameters(net, start, start + 1, 5, inner_diameter_mm=200, k_mm=0.05)
    pp.create_pressure_control(net, 1, 2, 1, 9.5)
    assert largest_error(pp, net, pgflex.from_pandapipes(net)) < ERROR
