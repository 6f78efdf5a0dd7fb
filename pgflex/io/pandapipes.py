from pathlib import Path
from typing import Any


def read_pandapipes(path: Path) -> Any: ...


def from_pandapipes(net: Any) -> Any: ...
