"""The reader of GasModels' matgas files (.m). It parses them and never runs them."""

import re
from pathlib import Path

import xarray as xr

from pgflex.errors import require_number
from pgflex.io.draft import with_notes
from pgflex.io.matgas.links import Links, add_nodes
from pgflex.io.matgas.tables import MatgasFile
from pgflex.io.matgas.text import parse
from pgflex.io.matgas.trade import add_stores, add_trade
from pgflex.io.tables.text import read_text

_HEAD_BYTES = 2**18
_SIGN = re.compile(rb"(?:^|[\r\n])[\xef\xbb\xbf\xff\xfe \t]*+(?:function[ \t]++mgc\b|mgc\.\w)")
_MOST_NOTES = 30


def is_matgas(path: Path) -> bool:
    """Whether a file is matgas: by its suffix, or by a line near its start that makes or fills `mgc`."""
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
    """Read a matgas file as a case of one hour. docs/gas-formats.md explains the arguments."""
    require_number("supply_cost", supply_cost)
    for name, value in (("sound_speed", sound_speed), ("compressor_efficiency", compressor_efficiency)):
        if value is not None:
            require_number(name, value, above=0)
    file = MatgasFile(parse(read_text(path), str(path)), str(path))
    if sound_speed is None and not file.states_sound_speed and file.compressibility != 1:
        file.notes["mgc.compressibility_factor, which GasModels leaves out of the speed of sound too"] = 0
    if sound_speed is None and not file.states_sound_speed and file.assumed:
        file.notes[f"the speed of sound, which takes GasModels' default {' and '.join(file.assumed)}"] = 0
    sound_speed = sound_speed or file.sound_speed
    add_nodes(file)
    add_trade(file, supply_cost)
    add_stores(file)
    links = Links(file)
    links.add_passive()
    links.add_compressors(sound_speed, compressor_efficiency)
    links.add_regulators()

    case = file.case({"sound_speed": sound_speed, "heat_capacity_ratio": file.heat_capacity_ratio})
    notes = file.counted_notes()
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"and {len(notes) - _MOST_NOTES} more"]
    return with_notes(case, path.name, notes)
