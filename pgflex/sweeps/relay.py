"""Carry pgflex's warnings from a worker's process to the user's."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from pgflex.errors import PgflexWarning

_THREAD = threading.local()


def _show(usual: Any, message: Warning | str, category: type, *more: Any) -> None:
    if getattr(_THREAD, "messages", None) is not None and issubclass(category, PgflexWarning):
        _THREAD.messages.append(str(message))
    else:
        usual(message, category, *more)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Those of this thread. A worker may run several, which `warnings.catch_warnings` would mix up."""
    if getattr(warnings.showwarning, "func", None) is not _show:
        warnings.showwarning = partial(_show, warnings.showwarning)
        warnings.simplefilter("always", PgflexWarning)
    _THREAD.messages = []
    try:
        yield _THREAD.messages
    finally:
        _THREAD.messages = None
