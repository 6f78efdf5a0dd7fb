"""A case while a reader gathers its rows, and the notes on what the reader could not take from its file."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import pandas as pd
import xarray as xr

from pgflex.case.effects import warn
from pgflex.case.origin import Origin
from pgflex.case.schema import FIELDS
from pgflex.case.tables import assemble, standardise_with
from pgflex.errors import CaseError

Row = dict[str, Any]


class Draft:
    """The rows of a gas case. `notes` counts the rows that each note concerns, or holds 0 for the whole."""

    def __init__(self, source: str) -> None:
        self.source = source  # its name in messages
        self.tables: defaultdict[str, list[Row]] = defaultdict(list)
        self.notes: Counter[str] = Counter()
        self.problems: list[str] = []

    def refuse(self, message: str) -> NoReturn:
        raise CaseError(f"{self.source}: {message}")

    def add(self, table: str, label: str, **values: object) -> Row:
        self.tables[table].append({table: label, **values})
        return self.tables[table][-1]

    def join(self, table: str, label: str, start: object, end: object, **values: object) -> Row:
        return self.add(table, label, **{f"{table}_from": start, f"{table}_to": end}, **values)

    def add_supplier(self, label: str, node: str, low: float, high: float, cost: float) -> None:
        self.add("supplier", label, supplier_node=node, supply_min=low, supply_max=high, supply_cost=cost)

    def add_load(self, label: str, node: str, demand: float, shed_cost: float | None = None) -> Row:
        return self.add("gas_load", label, gas_load_node=node, gas_demand=demand, gas_shed_cost=shed_cost)

    def raise_zero_pressures(self) -> None:
        """Files write a lowest pressure of 0 for no limit, but the friction law divides by the pressure."""
        for row in (row for row in self.tables["node"] if row["pressure_min"] == 0):
            row["pressure_min"] = min(1.0, row["pressure_max"] / 2, row.get("pressure_fixed", 2.0) / 2)
            self.notes["lowest pressures of 0, which become 1 bar, or half of a pressure below 2 bar"] += 1

    def counted_notes(self) -> list[str]:
        return [f"{note} ({count})" if count else note for note, count in self.notes.items()]

    def case(self, gas: Mapping, origin: Origin | None = None, **coords: object) -> xr.Dataset:
        """The checked case of these rows and the `gas`."""
        tables = {name: pd.DataFrame(rows) for name, rows in self.tables.items() if rows}
        for table in tables.values():  # a sparse field is there only if it is used
            for name in [name for name in table if name in FIELDS and FIELDS[name].sparse]:
                if table[name].isna().all():
                    del table[name]
        case, more = assemble({**tables, **gas})
        origin = origin or Origin(is_file=True, derived=set(FIELDS))
        return standardise_with(case.assign_coords(coords), self.problems + more, origin)


def with_notes(case: xr.Dataset, source: str, notes: Sequence[str], quiet: Sequence[str] = ()) -> xr.Dataset:
    """List both kinds in the attribute `not_modelled`. The `quiet` ones do not change the source's answer."""
    if notes:
        warn(f"{source}, not modelled: {'; '.join(notes)}.")
    return case.assign_attrs(not_modelled="; ".join([*notes, *quiet])) if notes or quiet else case
