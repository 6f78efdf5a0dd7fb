"""The plots. Their data is compared with values found by hand."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from hand_cases import gas_tables, hourly, link, one_pipe, pipes, power_tables
from matplotlib.colors import to_hex

import pgflex


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def subjects(small, day):
    return {
        "replay": pgflex.replay(day, "30min", "20km"),
        "convergence": pgflex.solve(small, method="slp", dt="4h"),
        "flexibility": pgflex.flexibility(day, "22h", workers=0),
    }


@pytest.mark.parametrize(
    "name",
    [
        "dispatch",
        "generation",
        "loading",
        "compressors",
        "gas_balance",
        "pressure",
        "linepack",
        "prices",
        "pipe",
        "inertia",
        "replay",
        "convergence",
        "flexibility",
    ],
)
def test_a_plot_takes_and_returns_axes_with_units(day, subjects, name):
    _, ax = plt.subplots()
    assert getattr(subjects.get(name, day).pgflex.plot, name)(ax=ax) is ax
    ax.figure.canvas.draw()
    assert re.search(r"\[.+\]$", ax.get_xlabel()) and re.search(r"\[.+\]$", ax.get_ylabel())


def lines(ax):
    return {line.get_label(): np.asarray(line.get_ydata(), dtype=float) for line in ax.lines}


def test_the_lines_are_the_results_values(day, subjects):
    plot, replayed, iterated = day.pgflex.plot, subjects["replay"], subjects["convergence"]
    packed = (day.linepack - day.linepack[0]).sum("pipe") / 1000
    for drawn, values in (
        (lines(plot.pressure("city"))["node city"], day.pressure.sel(node="city")),
        (lines(plot.dispatch())["demand"][:-1], day.power_demand.sum("power_load")),
        (lines(plot.gas_balance())["supply"][:-1], day.supply.sum("supplier")),
        (lines(plot.linepack())["all pipes"][1:], packed),
        (lines(plot.prices("gas"))["median"][:-1], day.gas_price.median("node")),
        (lines(plot.inertia("spur"))["friction β"][:-1], day.pgflex.inertia().friction.sel(pipe="spur")),
        (
            lines(replayed.pgflex.plot.replay("city"))["node city, planned"][1::2],
            day.pressure.sel(node="city"),
        ),
        (10 ** lines(iterated.pgflex.plot.convergence())["penalty δ"], iterated.iteration_penalty),
    ):
        assert drawn == pytest.approx(values.values, abs=1e-6)


def test_the_dispatch_is_stacked_up_to_the_demand(day):
    top = max(area.get_paths()[0].vertices[:, 1].max() for area in day.pgflex.plot.dispatch().collections)
    assert top == pytest.approx(day.power_demand.sum("power_load").max().item())


def test_the_colours_of_a_pipe_and_of_the_map_span_their_pressures(day):
    along = day.pgflex.plot.pipe("spur").collections[0].get_array()
    ends = day.pressure.sel(node=["port", "junction"]).values.T
    assert np.asarray(along[[0, -1]]) == pytest.approx(ends, abs=0.1)
    evening = day.pressure.sel(time="2025-01-01 18:00").values
    assert day.pgflex.plot.network("pressure", "18:30").child_axes[0].get_xlim() == pytest.approx(
        (evening.min(), evening.max())
    )


@pytest.mark.parametrize(
    ("color", "unit"), [("pressure", "bar"), ("flow", "kg/s"), ("price", "currency/kg"), ("gap", "%")]
)
@pytest.mark.parametrize("time", [None, "18:30"])
def test_the_map_says_what_its_colours_mean(day, color, unit, time):
    ax = day.assign(node_x=day.node_x * np.nan).pgflex.plot.network(color, time)
    ax.figure.canvas.draw()
    assert f"[{unit}]" in ax.child_axes[0].get_xlabel()


def test_a_plot_of_what_is_not_there_is_refused(day):
    with pytest.raises(pgflex.CaseError, match="method slp"):
        day.pgflex.plot.convergence()
    with pytest.raises(pgflex.CaseError, match="no node 'cty'"):
        day.pgflex.plot.pressure("cty")


def drawn(ax, label):
    return [each for each in (*ax.lines, *ax.collections) if each.get_label() == label]


def words(ax):
    return [each.get_text() for each in ax.texts]


def heights(area, ax, hours):
    """The lowest and highest point of a filled area, in the middle of each hour."""
    x, y = area.get_paths()[0].vertices.T
    middles = ax.get_xlim()[0] + (np.arange(hours) + 0.5) / 24
    return np.array([np.sort(y[:-1][(x[:-1] < middle) != (x[1:] < middle)]) for middle in middles])


@pytest.fixture(scope="module")
def congested():
    """The line from b to a carries the cheap plant's 40, 80 and 50 MW backwards. The dear one runs once."""
    tables = power_tables(generator_committable=True, generation_min=[0, 30], generation_cost_constant=[0, 1])
    tables["line"] = link("line", "ba", line_reactance=0.1, line_capacity=80)
    return pgflex.solve(pgflex.from_tables(**tables, power_demand=hourly(d=[40, 180, 50])))


def test_the_loading_is_the_flow_over_the_capacity(congested):
    plot = congested.pgflex.plot
    assert lines(plot.loading())["line ba"][:-1] == pytest.approx([50, 100, 62.5], abs=1e-3)
    ax = plot.network("loading", "00:00")
    assert ax.child_axes[0].get_xlim() == (0, 100)
    assert ax.collections[0].get_colors()[0] == pytest.approx(plt.get_cmap("plasma")(0.5), abs=0.01)
    with pytest.raises(pgflex.CaseError, match="No line has a line_capacity"):
        congested.assign(line_capacity=congested.line_capacity * np.inf).pgflex.plot.loading()


def test_each_plant_has_a_lane_with_its_output_and_commitment(congested):
    ax = congested.pgflex.plot.generation("dear")
    (on,), (output,) = drawn(ax, "on"), drawn(ax, "other plant")
    lane = heights(on, ax, 3)[:, 1]
    assert list(lane > 0) == [False, True, False]
    assert 200 * heights(output, ax, 3)[:, 1] / lane.max() == pytest.approx([0, 100, 0], abs=1e-3)
    assert [each.get_text() for each in ax.get_yticklabels()] == ["dear (200 MW)"]


def test_an_arrow_points_with_the_flow_and_not_with_the_line(congested):
    placed = congested.assign(bus_x=("bus", [0.0, 1.0]), bus_y=("bus", [0.0, 0.0]))
    for factor, directions in ((1, [1]), (-1, [-1]), (1e-9, [])):
        ax = placed.assign(line_flow=placed.line_flow * factor).pgflex.plot.network("price")
        heads = [path.vertices for path in drawn(ax, "_bus arrows")[0].get_paths()]
        assert [np.sign(head[0, 0] - head[1, 0]) for head in heads] == directions


def test_compressor_ratio_and_power():
    tables = gas_tables("abc") | {"pipe": pipes("bc")}
    tables["compressor"] = link("compressor", "ab", ratio_min=1.1, ratio_max=1.1, compressor_efficiency=0.8)
    plot = pgflex.solve(pgflex.from_tables(**tables), "st").pgflex.plot
    ratio = lines(plot.compressors())
    assert ratio["compressor ab"] == pytest.approx(1.1) and ratio["_max of compressor ab"] == pytest.approx(
        1.1
    )
    power = 50 * 350**2 * 1.3 / 0.3 * (1.1 ** (0.3 / 1.3) - 1) / 0.8 / 1e6
    assert lines(plot.compressors("power"))["compressor ab"] == pytest.approx(power, rel=1e-4)


def test_a_result_without_a_stored_ratio_has_ratios_but_no_power(day):
    old = day.drop_vars(["compressor_ratio", "compressor_power", "compressor_state"])
    ratio = day.pressure.sel(node="station") / day.pressure.sel(node="field")
    assert lines(old.pgflex.plot.compressors())["compressor booster"][:-1] == pytest.approx(ratio.values)
    with pytest.raises(pgflex.CaseError, match="compressor_efficiency"):
        old.pgflex.plot.compressors("power")


def test_a_limit_has_the_colour_and_the_name_of_its_node(day):
    least = day.pressure_min.broadcast_like(day.pressure).copy()
    least.loc[{"node": "city", "time": day.time[12:]}] = 38
    most = day.pressure_max.where(day.node != "field", np.inf)
    ax = day.assign(pressure_min=least, pressure_max=most).pgflex.plot.pressure(["field", "city", "port"])
    assert list(lines(ax)["_min of node city"]) == [40] * 12 + [38] * 13
    assert sorted(words(ax)) == ["max: city, port", "min: city", "min: field, port"]
    for node in ("field", "city", "port"):
        assert drawn(ax, f"_min of node {node}")[0].get_color() == drawn(ax, f"node {node}")[0].get_color()


def test_a_small_violation_stands_out(subjects):
    replayed = subjects["replay"].drop_dims("violation")
    values = xr.full_like(replayed.pressure, 50.0)
    values.loc[{"node": "port"}] = 69.0
    values.loc[{"node": "port", "time": replayed.time[4:6]}] = 70.4
    ax = replayed.assign(pressure=values).pgflex.plot.replay()
    assert "node port: 0.4 bar above max" in words(ax)
    x, y = drawn(ax, "limit broken")[0].get_paths()[0].vertices.T
    assert 24 * (np.array([x[y > 0].min(), x[y > 0].max()]) - ax.get_xlim()[0]) == pytest.approx([2, 3])
    within = replayed.assign(pressure=values.clip(max=70.0005), planned_pressure=values).pgflex.plot.replay(
        "port"
    )
    assert not drawn(within, "limit broken")
    assert within.get_ylim()[0] > 65  # the lower limit of 40 bar is too far away to matter


@pytest.mark.parametrize(("carrier", "level", "span"), [("gas", 0.3, 3e-3), ("power", 0, 0.1)])
def test_noise_in_prices_stays_flat(day, carrier, level, span):
    price = day[f"{carrier}_price"]
    noisy = price.copy(data=level + 1e-6 * np.random.default_rng(0).random(price.shape))
    plot = day.assign({price.name: noisy}).pgflex.plot
    low, high = plot.prices(carrier).get_ylim()
    assert low < level < high and high - low >= span
    assert np.ptp(plot.network("price").child_axes[carrier == "power"].get_xlim()) >= 0.99 * span


def test_prices_that_are_not_finite_are_marked(day):
    price = xr.full_like(day.gas_price, np.nan)
    assert "unknown at some nodes" in lines(day.assign(gas_price=price).pgflex.plot.prices("gas"))
    price[:] = [1, 2, 3, 4, 5]
    price[3, 4] = price[5] = np.inf
    found = lines(day.assign(gas_price=price).pgflex.plot.prices("gas"))
    assert found["median"][2:6] == pytest.approx([3, 2.5, 3, np.nan], nan_ok=True)
    assert len(found["infinite at some nodes"]) == 2


@pytest.mark.slow
def test_a_crowded_map_shows_its_colours_and_compressors():
    names = [f"n{number}" for number in range(70)]
    tables = gas_tables(names, 1.0)
    tables["node"] |= {"node_x": np.arange(70.0), "node_y": np.arange(70.0) % 7}
    tables["pipe"] = {"pipe_from": names[1:-1], "pipe_to": names[2:], "pipe_length": 1, "pipe_diameter": 0.5}
    ends = {"compressor_from": "n0", "compressor_to": "n1"}
    tables["compressor"] = {"compressor": ["booster"], "ratio_max": 1.1, **ends}
    ax = pgflex.solve(pgflex.from_tables(**tables), "st").pgflex.plot.network()
    (nodes,) = (each for each in ax.collections if len(each.get_offsets()) == 70)
    station = max(ax.collections, key=lambda each: each.get_zorder())
    assert not nodes.get_linewidths().any()
    assert to_hex(station.get_facecolor()[0]) == to_hex(drawn(ax, "compressor")[0].get_facecolor()[0])
    assert station.get_sizes()[0] > 2 * nodes.get_sizes()[0]
    assert words(ax) == ["booster"]


@pytest.fixture(scope="module")
def uncertain():
    """In the second hour, demand is 20 or 40 kg/s and 60 or 100 MW, with chances of 1 in 4 and 3 in 4."""
    case = one_pipe(**power_tables(), gas_demand=hourly(d=[1, 1]), line_capacity=hourly(ab=[200, 200]))
    case = case.assign(
        gas_demand=case.gas_demand * xr.DataArray([[20, 20], [20, 40]], dims=("scenario", "time")),
        power_demand=case.power_demand * xr.DataArray([0.6, 1], dims="scenario"),
        scenario_probability=("scenario", [0.25, 0.75]),
    )
    return pgflex.solve(case, "st", first_stage=[])


@pytest.mark.parametrize(
    ("name", "label", "mean", "band"),
    [
        ("dispatch", "other plants", 90, [60, 100]),
        ("gas_balance", "loads served", 35, [20, 40]),
        ("loading", "line ab", 45, [30, 50]),
    ],
)
def test_scenarios_are_a_band_around_the_expected_value(uncertain, name, label, mean, band):
    ax = getattr(uncertain.pgflex.plot, name)()
    assert lines(ax)[label][1] == pytest.approx(mean, abs=1e-3)
    assert heights(ax.collections[0], ax, 2)[1] == pytest.approx(band, abs=1e-3)


def test_every_other_plot_takes_scenarios_or_says_why_not(uncertain):
    plot, pressure = uncertain.pgflex.plot, uncertain.pressure.sel(node="b").values
    ax = plot.pressure("b")
    assert lines(ax)["node b"] == pytest.approx(0.25 * pressure[0] + 0.75 * pressure[1])
    assert ax.collections[0].get_paths()[0].get_extents().intervaly == pytest.approx(pressure[::-1, 1])
    for draw in (plot.generation, plot.linepack, plot.prices, plot.inertia):
        assert draw().get_legend_handles_labels()[1][-1].startswith("range of 2 scenarios")
    for draw in (plot.network, plot.pipe):
        with pytest.raises(pgflex.CaseError, match="needs one scenario, since .* has one colour"):
            draw()
