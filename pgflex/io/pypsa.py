from pathlib import Path
from typing import Any


def is_pypsa(path: Path) -> bool:
    return False


def read_pypsa(path: Path) -> Any: ...


def from_pypsa(network: Any) -> Any: ...
