"""The study's cases. They belong to their authors, so they are downloaded on first use and never shipped."""

import hashlib
import os
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import xarray as xr

from pgflex.case.effects import warn
from pgflex.case.tables import standardise_with
from pgflex.errors import CaseError
from pgflex.io.files import NO_ROOM, cannot_write, read_bytes
from pgflex.io.netcdf import read_netcdf, write_netcdf
from pgflex.io.tables.sheet import Dialect
from pgflex.io.tables.study import read_study

_REPOSITORY = "ELMA-Github/OptimalPowerGasFlowChoices"
_COMMIT = "fc51d61831fe90d643f1fe7707316dd4d72aea0e"
_URL = f"https://raw.githubusercontent.com/{_REPOSITORY}/{_COMMIT}/inputs/"
_SOURCE = f"Raheli, Werner and Kazempour, github.com/{_REPOSITORY}, MPL-2.0"
_COUPLED = "integrated_power_and_gas"
_CHECKSUMS = Path(__file__).with_name("published.sha256")
_BUSY = {408, 429, 500, 502, 503, 504}
_PAUSES = (0.5, 1.0, 2.0, 4.0)  # seconds before each further attempt
_LONGEST_PAUSE = 60  # seconds, whatever the server asks for

PUBLISHED = {  # name: folder, description
    "case-a": (f"{_COUPLED}/Case_Study_A", "the study's 4 gas nodes and 3 buses"),
    "gaslib40-ieee24": (f"{_COUPLED}/GasLib-40_IEEE24", "the study's GasLib-40 with the IEEE 24-bus system"),
}


def load_published(name: str) -> xr.Dataset:
    """Load a study's case from the folder PGFLEX_DATA if that is set, else from the cache or a download."""
    if local := os.environ.get("PGFLEX_DATA"):
        return _from_local_copy(name, Path(local).expanduser())
    import pooch

    cache = Path(os.environ.get("PGFLEX_CACHE") or pooch.os_cache("pgflex")).expanduser()
    cached = cache / f"{name}-{_COMMIT[:8]}-1.nc"  # any later format opens it too
    with suppress(CaseError):  # a missing or damaged file is fetched again
        return standardise_with(read_netcdf(cached), [])
    with tempfile.TemporaryDirectory() as folder:
        _download(name, Path(folder))
        case = _read(name, Path(folder))
    try:
        cache.mkdir(parents=True, exist_ok=True)
        write_netcdf(case, cached)
    except (OSError, CaseError) as error:
        warn(f"{name} could not be cached ({error}). Set PGFLEX_CACHE to a folder that you may write to.")
    return case


def _checksums(name: str) -> dict[str, str]:
    lines = (line.split() for line in _CHECKSUMS.read_text().splitlines())
    return {path: digest for digest, path in lines if path.startswith(PUBLISHED[name][0])}


def _read(name: str, root: Path) -> xr.Dataset:
    return read_study(root / PUBLISHED[name][0], Dialect()).assign_attrs(name=name, source=_SOURCE)


def _from_local_copy(name: str, root: Path) -> xr.Dataset:
    if not (root / PUBLISHED[name][0]).is_dir():
        raise CaseError(
            f"PGFLEX_DATA is {root}, which has no {PUBLISHED[name][0]}. Point it at the folder 'inputs' of "
            f"github.com/{_REPOSITORY}, or unset it to download the case."
        )
    for path, digest in _checksums(name).items():
        # Git on Windows changes the line ends.
        if hashlib.sha256(read_bytes(root / path).replace(b"\r\n", b"\n")).hexdigest() != digest:
            warn(f"{root / path} is not the published file, so results may differ from published ones.")
    return _read(name, root)


def _status(error: Exception) -> int | None:
    return getattr(getattr(error, "response", None), "status_code", None)


def _fetch(url: str, target: Path) -> None:
    """Download a file. Pooch's own retries would also wait out a wrong checksum or a missing network."""
    import pooch
    import requests
    from urllib3.exceptions import MaxRetryError

    target.parent.mkdir(parents=True, exist_ok=True)
    download = pooch.HTTPDownloader(timeout=20)
    for pause in _PAUSES:
        try:
            return download(url, target, None)
        except requests.RequestException as error:
            is_offline = any(isinstance(cause, MaxRetryError) for cause in error.args)
            if is_offline or _status(error) not in (None, *_BUSY):
                raise
            asked = "" if error.response is None else error.response.headers.get("Retry-After", "")
            time.sleep(min(int(asked), _LONGEST_PAUSE) if asked.isdecimal() else pause)
    return download(url, target, None)


def _download(name: str, folder: Path) -> None:
    for path, digest in _checksums(name).items():
        try:
            _fetch(_URL + path, folder / path)
            if hashlib.sha256(read_bytes(folder / path)).hexdigest() == digest:
                continue
            cause = "does not match its checksum"
        except OSError as error:
            if error.errno in NO_ROOM:
                raise cannot_write(folder / path, error) from None
            cause = f"failed ({type(error).__name__})"
            if status := _status(error):
                cause = f"failed (the server answered {status}). Try again later"
        raise CaseError(
            f"The download of {path} {cause}. If you are offline, copy the folder 'inputs' of "
            f"github.com/{_REPOSITORY} at commit {_COMMIT[:8]} to this machine and set PGFLEX_DATA to it. "
            "The case 'demo' needs no download."
        )
