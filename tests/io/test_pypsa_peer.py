"""pgflex against PyPSA itself."""

import numpy as np
import pytest
from conftest import unavailable
from random_pypsa import commitment, dispatch, expansion, islands

import pgflex
from pgflex.io.pypsa import table as pypsa_table
from pgflex.io.pypsa import types as pypsa_types

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::FutureWarning")]
ONLY_RAMPS = r"not modelled: unless solved with ramps=True[^;]*$"


@pytest.fixture(scope="module")
def pypsa():
    try:
        import pypsa
    except ImportError:
        unavailable("needs PyPSA")
    with pypsa.option_context("general.allow_network_requests", False):  # it would look for updates
        yield pypsa


def optimise(network):
    status = network.optimize(solver_options={"mip_rel_gap": 0, "output_flag": False}, io_api="direct")
    assert status == ("ok", "optimal")


def test_scigrid_costs_what_it_does_in_pypsa(shared):
    result = pgflex.solve(pgflex.load_case(shared / "data/pypsa/scigrid-de.nc"))
    assert result.cost.item() == pytest.approx(6_684_817.32, rel=2e-5)
    assert "solar curtailed" in result.pgflex.summary()
    # The shedding of its smallest loads has ranges below PIQP's tolerance.
    assert set(result.pgflex.log()["solver"]) == {"", "piqp"}


def test_storage_hvdc_with_the_capacities_and_the_carbon_price_that_pypsa_finds(pypsa, shared, tmp_path):
    """At the price of the limit on CO2, the cheapest schedule costs PyPSA's running costs and its carbon."""
    network = pypsa.Network(shared / "data/pypsa/storage-hvdc.nc")
    optimise(network)
    network.export_to_netcdf(tmp_path / "solved.nc")
    with pytest.warns(pgflex.PgflexWarning, match="dates.*p_nom_opt is taken.*global constraint 'co2_limit'"):
        case = pgflex.load_case(tmp_path / "solved.nc")
    price, limit = -network.global_constraints.mu.item(), network.global_constraints.constant.item()
    running = network.generators_t.p @ network.generators.marginal_cost
    running += network.storage_units_t.p_dispatch @ network.storage_units.marginal_cost
    result = pgflex.solve(case.assign(carbon_price=price))
    assert price > 1 and result.cost.item() == pytest.approx(3 * running.sum() + price * limit, rel=2e-5)


def test_random_networks_have_pypsas_cost_and_prices(pypsa, tmp_path):
    network = islands(pypsa, dispatch, range(6), hours=0.5)
    network.export_to_netcdf(tmp_path / "random.nc")
    network.export_to_csv_folder(tmp_path / "random")
    with pytest.warns(pgflex.PgflexWarning, match=ONLY_RAMPS):
        case = pgflex.from_pypsa(network)
        assert case.equals(pgflex.from_pypsa(tmp_path / "random.nc"))
        assert case.equals(pgflex.from_pypsa(tmp_path / "random"))
    optimise(network)
    result = pgflex.solve(case, ramps=True)
    assert result.cost.item() == pytest.approx(network.objective, rel=1e-6)
    prices = network.buses_t.marginal_price[case["bus"].values]
    assert result.power_price.values == pytest.approx(prices.values, abs=1e-3)


def test_invest_has_pypsas_objective_before_and_after_pypsa_has_run(pypsa):
    network = islands(pypsa, expansion, range(8), hours=2)
    with pytest.warns(pgflex.PgflexWarning, match="is taken outside invest"):
        cases = [pgflex.from_pypsa(network)]
        optimise(network)
        cases.append(pgflex.from_pypsa(network))
    for case in cases:
        plan = pgflex.invest(case)
        assert plan.cost.item() == pytest.approx(network.objective, rel=1e-6)
        assert "investment of" not in plan.pgflex.summary()


def test_invest_on_storage_hvdc_names_what_it_lacks_and_matches_the_rest(pypsa, shared):
    def cap(problem):
        problem.model.add_constraints(problem.expressions["emissions"].sum() <= 1000, name="co2")

    network = pypsa.Network(shared / "data/pypsa/storage-hvdc.nc")
    with pytest.warns(
        pgflex.PgflexWarning, match="a set level above the capacity.*global constraint 'co2_limit'"
    ):
        case = pgflex.from_pypsa(network)
    with pytest.warns(pgflex.PgflexWarning, match="invest does not model the initial level of storage_units"):
        pgflex.invest(case)
    network.storage_units["cyclic_state_of_charge"] = True
    network.storage_units_t.state_of_charge_set = network.storage_units_t.state_of_charge_set[[]]
    with pytest.warns(pgflex.PgflexWarning, match="global constraint"):
        case = pgflex.from_pypsa(network)
    optimise(network)
    assert pgflex.invest(case, customise=cap).cost.item() == pytest.approx(network.objective, rel=1e-6)


@pytest.mark.parametrize(("seeds", "hours"), [(range(3), 1), (range(3, 6), 3)])
def test_unit_commitment_equals_pypsas(pypsa, seeds, hours):
    network = islands(pypsa, commitment, seeds, hours)
    with pytest.warns(pgflex.PgflexWarning, match=ONLY_RAMPS):
        case = pgflex.from_pypsa(network)
    optimise(network)
    result = pgflex.solve(case, method="milp", ramps=True, mip_gap=1e-7)
    assert result.cost.item() == pytest.approx(network.objective, rel=1e-6)
    status = network.generators_t.status[network.generators.query("committable").index]
    assert result.commitment.sel(generator=list(status)).values == pytest.approx(status.values, abs=1e-6)


def test_the_defaults_and_the_standard_types_are_pypsas(pypsa):
    network = pypsa.Network()
    unread = {"v_ang_min", "terrain_factor", "weight"}
    unread |= {"maintenance_pu", "maintenance_events", "cyclic_delay"}
    for name in ("generators", "loads", "lines", "transformers", "links", "storage_units", "stores"):
        rows = network.components[name].defaults
        rows = rows[rows["status"].str.startswith("Input") & (rows["type"] != "string")]
        for attribute, usual in rows["default"].drop(unread, errors="ignore").items():
            assert pypsa_table.default(name, attribute) == pytest.approx(float(usual), nan_ok=True), attribute
    for own, columns, theirs in (
        (pypsa_types.LINE_TYPES, pypsa_types.LINE_COLUMNS, network.line_types),
        (pypsa_types.TRANSFORMER_TYPES, pypsa_types.TRANSFORMER_COLUMNS, network.transformer_types),
    ):
        assert np.array(list(own.values())) == pytest.approx(theirs.loc[list(own), list(columns)].values)


def test_series_at_their_default_curves_and_scenarios(pypsa, tmp_path):
    network = pypsa.Network(snapshots=[0, 1])
    network.add("Bus", "a")
    network.add("Generator", "g", bus="a", p_nom=10, p_max_pu=0.5, marginal_cost=1)
    network.generators_t.p_max_pu["g"] = 1.0  # PyPSA's export would lose this
    assert pgflex.from_pypsa(network).generation_max.item() == 10
    network.add("Generator", "curved", bus="a", p_nom=10, marginal_cost={0.0: 0.0, 0.5: 5.0, 1.0: 9.0})
    network.export_to_netcdf(tmp_path / "curved.nc")
    for source in (network, tmp_path / "curved.nc"):
        with pytest.warns(pgflex.PgflexWarning, match="piecewise marginal_cost of generators 'curved'"):
            pgflex.from_pypsa(source)
    network = pypsa.Network()
    network.add("Bus", "a")
    network.set_scenarios(["dry", "wet"])
    with pytest.raises(pgflex.CaseError, match="get_scenario"):
        pgflex.from_pypsa(network)
    assert hasattr(network, "get_scenario")
