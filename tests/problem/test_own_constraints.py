"""A user's own variables, constraints and costs."""

import pytest
import xarray as xr
from hand_cases import hourly, one_pipe, power_tables

import pgflex


@pytest.mark.parametrize("method", ["nlp", "slp", "pelp", "milp", "misocp", "minlp", "pwl"])
def test_an_emissions_cap(method):
    problem = pgflex.build(
        one_pipe(gas_demand=hourly(d=[20, 20]), **power_tables(generator_emissions=[1.0, 0.2])), physics="st"
    )
    tonnes = (problem.model["generation"] * problem.case.generator_emissions).sum() * problem.step_hours
    problem.model.add_constraints(tonnes <= 120, name="cap")
    result = problem.solve(method)
    assert result.generation.sum("time").values == pytest.approx([100, 100], abs=0.05)
    assert result.cap_dual.item() == pytest.approx(-40 / 0.8, rel=1e-3)
    assert list(problem.model.constraints)[-1] == "cap"  # solving left the model as it was


def with_a_dear_supplier(cheap_max=500.0):
    suppliers = {"supplier_node": ["a", "b"], "supply_max": [cheap_max, 500], "supply_cost": [0.1, 0.5]}
    return pgflex.build(one_pipe(supplier=suppliers), physics="st")


@pytest.mark.parametrize("method", ["nlp", "slp", "pelp", "milp", "misocp", "minlp", "pwl"])
def test_a_bound_on_the_flow_is_kept(method):
    problem = with_a_dear_supplier()
    problem.model["segment_flow"].update(upper=30)
    result = problem.solve(method, certify=True)
    assert result.cost.item() == pytest.approx(3600 * (30 * 0.1 + 20 * 0.5), rel=1e-4)
    assert problem.model["segment_flow"].lower.item() == -float("inf")


def test_a_bound_on_the_flow_makes_more_supply_worthless():
    problem = with_a_dear_supplier(cheap_max=30)
    worth = [problem.solve().pgflex.binding().query("limit == 'supply_max'").value.item()]
    problem.model["segment_flow"].update(upper=30)
    worth.append(problem.solve().pgflex.binding().query("limit == 'supply_max'").value.item())
    assert worth == pytest.approx([3600 * (0.5 - 0.1), 0], abs=0.1)


@pytest.mark.parametrize("method", ["nlp", "slp", "pelp", "milp", "pwl"])
def test_a_flow_fixed_beyond_what_the_pipe_can_carry_has_no_schedule(method):
    problem = pgflex.build(one_pipe(demand=400.0), physics="st")  # it carries 92 kg/s from 60 to 30 bar
    problem.model["segment_flow"].fix(400)
    with pytest.raises(pgflex.SolveError, match="proven infeasible"):
        problem.solve(method)


def test_a_last_resort_sheds_what_its_own_bound_asks_for():
    case = pgflex.from_tables(**power_tables()).assign(power_shed_last_resort=True, power_shed_cost=1.0)
    problem = pgflex.build(case)
    problem.model["power_shed"].update(lower=5)
    assert problem.solve().power_shed.item() == pytest.approx(5)


@pytest.mark.parametrize("method", ["milp", "pwl"])
def test_a_removed_variable_leaves_no_trace(method):
    problem = with_a_dear_supplier()
    problem.model.add_variables(0, 1, name="trial")
    problem.model.remove_variables("trial")
    assert problem.solve(method).cost.item() == pytest.approx(3600 * 50 * 0.1, rel=1e-4)


def test_a_name_that_the_method_needs_is_refused():
    problem = with_a_dear_supplier()
    problem.model.add_variables(0, 1, name="is_forward")
    problem.model.add_constraints(problem.model["supply"] <= 400, name="envelope_friction_forward")
    for method, name in (("milp", "is_forward"), ("pelp", "envelope_friction_forward")):
        with pytest.raises(pgflex.CaseError, match=f"{name}.*Rename"):
            problem.solve(method)


def test_an_added_constraint_conflicts_under_its_own_name():
    problem = with_a_dear_supplier()
    problem.model.add_constraints(problem.model["gas_shed"].sum() >= 60, name="loss_of_load")  # of 50 kg/s
    with pytest.raises(pgflex.SolveError) as raised:
        problem.solve()
    assert "loss_of_load" in set(raised.value.conflicts["limit"])


def test_added_variables_and_costs_are_in_the_result():
    problem = pgflex.build(one_pipe(**power_tables()), physics="st")
    running = problem.model.add_variables(binary=True, name="running")
    problem.model.add_constraints(
        problem.model["generation"].sel(generator="cheap").sum() <= 200 * running, name="on"
    )
    problem.add_cost(1500 * running)
    result = problem.solve("minlp")
    assert result.running.item() == pytest.approx(1)
    assert result.cost_parts.sel(cost_part="custom").item() == pytest.approx(1500)
    assert result.cost.item() == pytest.approx(18_000 + 1000 + 1500, rel=1e-4)
    assert problem.solve("nlp").cost.item() == pytest.approx(18_000 + 1000 + 1500, rel=1e-4)


@pytest.mark.parametrize("method", ["nlp", "slp", "pelp", "milp"])
def test_added_variables_may_be_in_any_unit(method):
    problem = pgflex.build(one_pipe(gas_demand=hourly(d=[50, 50])), physics="st")
    model = problem.model
    over, bonus = (model.add_variables(0, 1e6, name=name) for name in ("over", "bonus"))
    capped, tiny = (model.add_variables(lower=0, name=name) for name in ("capped", "tiny"))
    model.add_constraints(3600 * model["supply"].sum() - over <= 300_000, name="quota")
    model.add_constraints(capped <= 1e5, name="cap")
    model.add_constraints(1e-7 * model["supply"] - tiny <= 0, name="peak")
    problem.add_cost(0.1 * over - 0.001 * bonus - 0.01 * capped + 1e8 * tiny + 7)
    result = problem.solve(method, certify=True)
    assert [result[name].item() for name in ("over", "bonus", "capped", "tiny")] == pytest.approx(
        [6e4, 1e6, 1e5, 5e-6], rel=1e-3
    )
    assert [result.cost, result.lower_bound] == pytest.approx(
        [36_000 + 6000 - 1000 - 1000 + 500 + 7] * 2, rel=1e-4
    )


def test_an_unbounded_problem_is_no_success():
    problem = pgflex.build(one_pipe(), physics="st")
    problem.add_cost(1 * problem.model.add_variables(name="free"))
    with pytest.raises(pgflex.SolveError):
        problem.solve("pelp")


def test_only_a_convex_cost_may_be_added():
    def solve(cross):
        problem = pgflex.build(pgflex.from_tables(**power_tables()))
        cheap, dear = (problem.model["generation"].isel(generator=k, drop=True) for k in (0, 1))
        problem.add_cost(cheap * cheap + dear * dear + cross * cheap * dear)
        return problem.solve()

    # (cheap - dear)² + 10 cheap + 50 dear, with a sum of 100, is least where they differ by 10.
    assert solve(-2).generation.values[0] == pytest.approx([55, 45], abs=1e-3)
    with pytest.raises(pgflex.CaseError, match="not convex"):
        solve(3)


def test_the_gap_applies_to_own_integers_without_pipes():
    # Blocks of load that earn 1 for each MW, of which 200,000 MW fit. Only 3 × 50,001 + 49,997 fills that.
    problem = pgflex.build(pgflex.from_tables(**power_tables(0.0)))
    sizes = xr.DataArray([50_001, 50_001, 50_001, 49_997, 99_996, 99_995, 49_990], dims="block")
    taken = problem.model.add_variables(coords=[sizes.get_index("block")], name="taken", binary=True)
    problem.model.add_constraints((taken * sizes).sum() <= 200_000, name="room")
    problem.add_cost(-(taken * sizes))
    result = problem.solve("milp", mip_gap=0)
    assert (result.cost.item(), result.status.item()) == (pytest.approx(-200_000, abs=0.1), "optimal")


def test_changing_a_result_leaves_its_problem_as_it_is(small):
    problem = pgflex.build(small, dt="8h")
    first = problem.solve()
    first["gas_demand"] *= 2
    assert problem.solve().gas_demand.values == pytest.approx(first.gas_demand.values / 2)
