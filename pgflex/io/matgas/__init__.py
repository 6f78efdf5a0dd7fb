"""GasModels' matgas files (.m), parsed and never executed."""

import re
from collections import defaultdict
from pathlib import Path

import pandas as pd
import xarray as xr

from pgflex.case.origin import Origin
from pgflex.case.schema import FIELDS
from pgflex.case.tables import assemble, standardise_with
from pgflex.errors import require_number
from pgflex.io.matgas.links import Links, Tables, add_nodes
from pgflex.io.matgas.tables import MatgasFile
from pgflex.io.matgas.text import parse
from pgflex.io.matgas.trade import add_stores, add_trade
from pgflex.io.notes import counted, with_notes
from pgflex.io.tables.text import read_text

_HEAD_BYTES = 2**18
_SIGN = re.compile(rb"(?:^|[\r\n])[\xef\xbb\xbf\xff\xfe \t]*+(?:function[ \t]++mgc\b|mgc\.\w)")
_MOST_NOTES = 30


def is_matgas(path: Path) -> bool:
    """Whether the file's name says so, or a line near its start makes or fills `mgc`."""
    try:
        if path.suffix.lower() == ".matgas" or not path.is_file():  # reading a pipe could block
            return path.suffix.lower() == ".matgas"
        with path.open("rb") as file:
            return bool(_SIGN.search(file.read(_HEAD_BYTES).replace(b"\0", b"")))  # as in UTF-16
    except (OSError, ValueError):
        return False


def read_matgas(
    path: Path,
    *,
    supply_cost: float = 0.3,
    sound_speed: float | None = None,
    compressor_efficiency: float | None = None,
) -> xr.Dataset:
    """The network as a case of one hour. docs/gas-formats.md explains the arguments."""
    require_number("supply_cost", supply_cost)
    for name, value in (("sound_speed", sound_speed), ("compressor_efficiency", compressor_efficiency)):
        if value is not None:
            require_number(name, value, above=0)
    file = MatgasFile(parse(read_text(path), str(path)), str(path))
    if sound_speed is None and not file.states_sound_speed and file.compressibility != 1:
        file.notes["mgc.compressibility_factor, which GasModels leaves out of the speed of sound too"] = 0
    sound_speed = sound_speed or file.sound_speed
    tables: Tables = defaultdict(list)
    add_nodes(file, tables)
    add_trade(file, tables, supply_cost)
    add_stores(file, tables)
    links = Links(file, tables)
    links.add_passive()
    links.add_compressors(sound_speed, compressor_efficiency)
    links.add_regulators()

    gas = {"sound_speed": sound_speed, "heat_capacity_ratio": file.heat_capacity_ratio}
    case, problems = assemble({table: pd.DataFrame(rows) for table, rows in tables.items() if rows} | gas)
    case = standardise_with(case, problems, Origin(is_file=True, derived=set(FIELDS)))
    notes = counted(file.notes)
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"and {len(notes) - _MOST_NOTES} more"]
    return with_notes(case, path.name, notes, stacklevel=4)
