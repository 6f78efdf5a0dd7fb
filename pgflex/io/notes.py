"""Report what a reader could not take from its file."""

from collections.abc import Mapping, Sequence

import xarray as xr

from pgflex.case.effects import warn


def counted(notes: Mapping[str, int]) -> list[str]:
    """Write each note with the number of rows that it concerns, if it concerns rows."""
    return [f"{note} ({count})" if count else note for note, count in notes.items()]


def with_notes(
    case: xr.Dataset, source: str, notes: Sequence[str], stacklevel: int, quiet: Sequence[str] = ()
) -> xr.Dataset:
    """Warn of `notes`, and list them in `not_modelled` with the `quiet` ones, which change no answer."""
    if notes:
        warn(f"{source}, not modelled: {'; '.join(notes)}.", stacklevel + 1)
    return case.assign_attrs(not_modelled="; ".join([*notes, *quiet])) if notes or quiet else case
