"""The variables of a case, gathered from the components. They drive checks, defaults, files and the docs."""

import numpy as np
import xarray as xr

from pgflex.case.kinds import ADDED
from pgflex.case.species import SPECIES
from pgflex.components import COMPONENTS, TABLES
from pgflex.components.base import CURVE_POINT, Field

CASE_ATTRIBUTES = ("name", "source", "not_modelled", "dt", "pgflex_format")
FORMAT = 3  # of cases, results and sweep stores; stored as the attribute `pgflex_format`
DEFAULT_START = "2025-01-01"  # for input that has no dates
SCENARIO, PERIOD = "scenario", "period"
WEIGHTS = {SCENARIO: "scenario_probability", PERIOD: "period_weight"}  # by the outer dimension
CASE_DIMS = {"time", CURVE_POINT, *TABLES}

_SINGLE_NUMBERS = [
    Field("sound_speed", "m/s", 350.0, "speed of sound in the gas", plausible=(100, 1500)),
    Field("heating_value", "MJ/kg", 48.96, "lower heating value of the gas", plausible=(1, 150)),
    Field("heat_capacity_ratio", "1", 1.3, "of the gas, for the power of compressors", plausible=(1.05, 2),
          sparse=True),
    Field("gas_emissions", "kg/kg", 2.75, "CO2 from gas burnt in plants and compressors", plausible=(0, 4)),
    Field("heating_value_ratio", "1", 1.108, "higher over lower heating value, for units such as MW HHV",
          plausible=(1, 1.2), sparse=True),
    Field("normal_density", "kg/Nm³", np.nan, "density at 0 °C and 1.01325 bar, for units such as Nm³/h",
          plausible=(0.02, 20), sparse=True),
    Field("gas_composition", "1", "", "mole shares, as in `methane 0.9, ethane 0.1`", choices=tuple(SPECIES),
          sparse=True),
    Field("molar_mass", "kg/kmol", np.nan, "of a gas without gas_composition, before the blend",
          plausible=(0.5, 400), sparse=True),
    Field("hydrogen_blend", "1", 0.0, "share of hydrogen by volume that is blended into that gas",
          plausible=(0, 1), sparse=True),
    Field("gas_temperature", "K", 288.15, "temperature of that gas", plausible=(200, 400), sparse=True),
    Field("gas_pressure", "bar", np.nan, "pressure at which it is evaluated; by default the nodes' middle",
          sign="positive", plausible=(0, 1000), sparse=True),
    Field("carbon_price", "currency/t", 0.0, "price of CO2", time="optional"),
    Field("reserve_required", "MW", 0.0, "upward spinning reserve that the plants must hold", time="optional",
          sparse=True),
    Field("reserve_shortfall_cost", "currency/MWh", np.nan, "cost of missing reserve; if empty, less than "
          "shedding", time="optional", sparse=True),
    Field("supply_day_elapsed", "h", 0.0, "how much of the contracts' day lies before the first step",
          plausible=(0, 24), sparse=True),
    Field("steady_start", "1", False, "whether the pipes keep a given initial state through the first step",
          sparse=True),
    Field("scenario_probability", "1", 1.0, "over the dimension `scenario`; equal if absent", sign="positive",
          plausible=(0, 1), sparse=True),
    Field("period_weight", "1/year", 1.0, "over the dimension `period`: how often it comes in a year",
          sign="positive", sparse=True),
    Field("period_days", "1", "", "the days that a period stands for, counted from 0, as in `0 1 5`",
          sparse=True),
    Field("base_power", "MW", 100.0, "base of the per-unit reactances", sign="positive"),
]  # fmt: skip
FIELDS = {field.name: field for field in _SINGLE_NUMBERS}
FIELDS |= {field.name: field for component in COMPONENTS.values() for field in component.fields}
# The properties follow from the description, where a case has one.
GAS_DESCRIPTION = ("gas_composition", "molar_mass", "hydrogen_blend", "gas_temperature", "gas_pressure")
GAS_PROPERTIES = (
    "sound_speed", "heating_value", "heating_value_ratio", "gas_emissions", "heat_capacity_ratio",
    "normal_density",
)  # fmt: skip


def fields_of(table: str | None) -> list[Field]:
    """Return the fields of one table, or the single numbers for None."""
    return [field for field in FIELDS.values() if field.table == table]


def tables_of(result: xr.Dataset) -> list[str]:
    """Name the tables of a standard case or a result. A user's dimension of such a name is not one."""
    return [table for table, component in COMPONENTS.items() if component.fields[0].name in result]


def edges(place: str) -> list[str]:
    """Name the tables whose rows join two nodes, or two buses."""
    return [table for table, component in COMPONENTS.items() if component.joins == place]


def filled(case: xr.Dataset, name: str) -> xr.Variable:
    """Return a field of a standard case: at its default if it is absent, and empty if its table is."""
    if name in case.variables:
        return case.variables[name]
    field = FIELDS[name]
    shape = [case.sizes.get(dim, 0) for dim in field.dims]
    kind = object if field.is_text else bool if field.is_flag else float
    return xr.Variable(field.dims, np.full(shape, field.default, kind), fastpath=True)


def by_step(case: xr.Dataset, field: str | xr.Variable) -> np.ndarray:
    """Return a field, or a variable made of one, over time and its table, whether or not it changes."""
    variable = filled(case, field) if isinstance(field, str) else field
    sizes = {dim: case.sizes.get(dim, 0) for dim in (*step_dims(case), variable.dims[-1])}
    if variable.dims == tuple(sizes)[-variable.ndim :]:  # the usual order, in which NumPy is quicker
        return np.broadcast_to(variable.values, tuple(sizes.values()))
    return variable.set_dims(sizes).values


def outer_dim(dataset: xr.Dataset) -> str | None:
    """Name the dimension of the parts that one problem holds side by side: scenarios, or a plan's periods."""
    weight = dataset.variables.get(WEIGHTS[PERIOD])
    if weight is not None and PERIOD in weight.dims and weight.attrs.get("units") != ADDED:
        return PERIOD
    return SCENARIO if SCENARIO in dataset.dims else None


def weights(dataset: xr.Dataset) -> xr.Variable:
    """Return how much each scenario or period counts, or 1 if there are none."""
    dim = outer_dim(dataset)
    return dataset.variables[WEIGHTS[dim]] if dim else xr.Variable((), 1.0)


def step_dims(case: xr.Dataset) -> tuple[str, ...]:
    """Name the dimensions that come before a table's."""
    return (dim, "time") if (dim := outer_dim(case)) else ("time",)
