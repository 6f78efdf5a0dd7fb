"""pandapipes' JSON files, written here by hand and read without pandapipes."""

import json
import sys
from contextlib import suppress
from copy import deepcopy
from math import log10, pi, sqrt

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pgflex

ENDS = {"from_junction": [0], "to_junction": [1]}
LINE = {
    "junction": {"pn_bar": [1, 1], "tfluid_k": [273.15, 273.15], "height_m": [0, 0]},
    "pipe": ENDS | {"length_km": [2], "inner_diameter_mm": [100], "k_mm": [0.001], "loss_coefficient": [0]},
    "ext_grid": {"junction": [0], "p_bar": [4], "t_k": [273.15], "type": ["pt"]},
    "sink": {"junction": [1, 1], "mdot_kg_per_s": [0.5, 9], "scaling": [0.4, 1], "in_service": [True, False]},
}
FLUID = {"density": 0.8, "viscosity": 1e-5, "compressibility": 1, "lhv": 13, "hhv": 14.3}
AREA, ROUGH = pi / 4 * 0.1**2, (2 * log10(3.71 * 100 / 0.001)) ** -2
SLOW = {"sink": {"junction": [1], "mdot_kg_per_s": [1000 * AREA * 1e-5 / 0.1]}}  # a Reynolds number of 1000


def wrapped(kind, contents):
    return {"_module": "no_such_module", "_class": kind, "_object": json.dumps(contents)}


def document(tables, fluid=FLUID, kind="gas", name="test"):
    properties = {key: wrapped("FluidPropertyConstant", {"value": value}) for key, value in fluid.items()}
    entries = {"fluid": wrapped("Fluid", {"name": name, "fluid_type": kind, "all_properties": properties})}
    for table, columns in tables.items():
        rows = list(zip(*columns.values(), strict=True))
        split = {"columns": list(columns), "index": list(range(len(rows))), "data": rows}
        entries[table] = wrapped("DataFrame", split)
    return {"_module": "pandapipes.pandapipes_net", "_class": "pandapipesNet", "_object": entries}


@pytest.fixture
def load(tmp_path):
    def load(contents, **options):
        text = contents if isinstance(contents, str) else json.dumps(contents)
        (tmp_path / "net.json").write_text(text, encoding="utf-8")
        return pgflex.load_case(tmp_path / "net.json", **options)

    return load


def test_a_pipe_with_a_loss_coefficient(load):
    tables = LINE | {"pipe": LINE["pipe"] | {"loss_coefficient": [30]}}
    case = load(document(tables), friction_model="rough")
    loss = (ROUGH * 2000 / 0.1 + 30) * 101_325 / 0.8 * (0.2 / AREA) ** 2
    pressure = pgflex.simulate(case).pressure.sel(node=["0", "1"]).values[0]
    assert pressure == pytest.approx([5.01325, sqrt(501_325**2 - loss) / 1e5], abs=1e-6)
    assert (case.heating_value, case.heating_value_ratio) == (pytest.approx(46.8), pytest.approx(1.1))
    assert "not_modelled" not in case.attrs and "no_such_module" not in sys.modules


def test_slow_flow_has_laminar_friction_and_an_idle_pipe_has_none(load):
    with pytest.warns(pgflex.PgflexWarning, match="the change of friction with flow"):
        assert load(document(LINE | SLOW)).pipe_friction.item() == pytest.approx(ROUGH + 0.064)
    assert load(document(LINE | {"sink": {}})).pipe_friction.item() == pytest.approx(ROUGH)


@pytest.mark.filterwarnings("ignore:.*not modelled")
def test_a_friction_model_that_was_saved_as_an_object(load):
    def with_model(printed):
        contents = document(LINE | SLOW)
        contents["_object"]["user_pf_options"] = {"friction_model": printed}
        return contents

    swamee_jain = 0.25 / log10(1e-5 / 3.7 + 5.74 / 1000**0.9) ** 2
    assert load(with_model("SwameeJain()")).pipe_friction.item() == pytest.approx(swamee_jain)
    with pytest.raises(pgflex.CaseError, match="friction_model.*Haaland"):
        load(with_model("Haaland(factor=1.8)"))


@pytest.mark.parametrize(("given", "diameter"), [({"inner_diameter_mm": [40]}, 0.04), ({}, 0.1)])
def test_an_idle_pressure_control_loses_pressure_by_its_diameter(load, given, diameter):
    control = ENDS | {"controlled_junction": [1], "control_active": [False], "loss_coefficient": [8]}
    case = load(document(LINE | {"press_control": control | given}), friction_model="rough")
    assert case.resistor_diameter.item() == pytest.approx(diameter)


def test_what_pandapipes_lacks_can_be_set(load):
    tables = LINE | {"compressor": ENDS | {"pressure_ratio": [1.01]}}
    options = {"supply_max": 3, "supply_cost": 0.5, "gas_shed_cost": 7, "ratio_max": 1.4, "heating_value": 40}
    case = load(
        document(tables), gauge_pressure_min=2, gauge_pressure_max=6, friction_model="rough", **options
    )
    assert {name: case[name].item() for name in options} == options
    assert (case.pressure_min[1], case.pressure_max[1]) == (pytest.approx(3.01325), pytest.approx(7.01325))


def test_hydrogen_emits_nothing(load):
    case = load(
        document(LINE | {"sink": {}}, FLUID | {"density": 0.0899, "lhv": 33.3, "hhv": 39.4}, name="hydrogen")
    )
    assert (case.gas_emissions, case.heating_value) == (0, pytest.approx(119.88))


@pytest.mark.parametrize(
    ("change", "note"),
    [
        ({"junction": LINE["junction"] | {"height_m": [0, 50]}}, "heights, unless you pass gravity=True"),
        ({"pipe": LINE["pipe"] | {"in_service": [False]}}, "junctions that no external grid reaches"),
        ({"controller": {"object": ["any"], "in_service": [True]}}, "the table controller"),
        ({"mass_storage": {"junction": [1], "mdot_kg_per_s": [0.01]}}, "the content of mass storages"),
        ({"source": {"junction": [1], "mdot_kg_per_s": [0.3]}}, "free flow into external grids"),
        ({"sink": {"junction": [1], "mdot_kg_per_s": [50]}}, "as none was found"),
    ],
)
def test_what_is_left_out_is_named(load, change, note):
    with pytest.warns(pgflex.PgflexWarning, match=note):
        assert note in load(document(LINE | change)).attrs["not_modelled"]


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ({"_class": "pandapowerNet", "_object": {}}, "a pandapower network"),
        ({"_class": "MultiNet", "_object": {}}, "a multi-energy network"),
        (document(LINE, kind="liquid", name="water"), "a water or heat network: its fluid 'water'"),
        ({"junction": {}, "receipt": {}}, "the JSON form of GasModels"),
        ([1, 2], "JSON, but no pandapipes network"),
        (json.dumps(document(LINE))[:-50], "not complete JSON"),
        ("[" * 100_000, "not complete JSON"),
        (document(LINE, {"density": 0.8}), "the fluid has no viscosity"),
        (document(LINE, FLUID | {"density": -1}), "density is not a positive number"),
        (document(LINE | {"ext_grid": {}}), "no external grid"),
        (document(LINE | {"pipe": LINE["pipe"] | {"to_junction": [7]}}), "pipe 0 is at junction 7"),
        (document(LINE | {"pipe": LINE["pipe"] | {"k_mm": [None]}}), "pipe 0: k_mm is missing"),
        (document(LINE | {"pipe": LINE["pipe"] | {"length_km": ["far"]}}), "length_km of pipe"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_other_files_and_faults_are_named(load, contents, message):
    with pytest.raises(pgflex.CaseError, match=message):
        load(contents)


def test_from_pandapipes_takes_only_a_net_or_its_file():
    with pytest.raises(pgflex.CaseError, match="a pandapipes net or the path of its JSON file, not dict"):
        pgflex.from_pandapipes({})


EVERY_TABLE = LINE | {
    "junction": {"pn_bar": [1] * 4, "tfluid_k": [280] * 4, "height_m": [0] * 4},
    "valve": {"junction": [0], "element": [0], "et": ["pi"], "inner_diameter_mm": [80], "opened": [True]},
    "compressor": {"from_junction": [1], "to_junction": [2], "pressure_ratio": [1.2]},
    "press_control": {
        "from_junction": [2],
        "to_junction": [3],
        "controlled_junction": [3],
        "controlled_p_bar": [1],
    },
}
CELLS = [(table, column) for table, columns in EVERY_TABLE.items() for column in columns]
ODD = st.sampled_from(
    [None, 0, 1, 2, 3, -1, 0.5, 1e308, 1e-320, 10**400, "a", [], [1, 2], {}, True, float("inf")]
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pgflex.PgflexWarning")
@settings(
    derandomize=True, database=None, deadline=None, max_examples=80, suppress_health_check=list(HealthCheck)
)
@given(
    st.dictionaries(st.sampled_from(CELLS), ODD, max_size=2),
    st.just({}) | st.dictionaries(st.sampled_from(list(FLUID)), ODD, max_size=1),
    st.just({})
    | st.dictionaries(st.sampled_from(["fluid", "pipe", "std_types", "user_pf_options"]), ODD, max_size=1),
)
def test_a_damaged_file_loads_or_is_refused(load, cells, fluid, entries):
    tables = deepcopy(EVERY_TABLE)
    for (table, column), value in cells.items():
        tables[table][column] = [value, *tables[table][column][1:]]
    contents = document(tables, FLUID | fluid)
    contents["_object"] |= entries
    with suppress(pgflex.CaseError):
        load(contents)
