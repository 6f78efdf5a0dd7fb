from pathlib import Path
from typing import Any


def is_matgas(path: Path) -> bool:
    return False


def read_matgas(path: Path) -> Any: ...
