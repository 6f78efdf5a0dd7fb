"""Put off Ctrl-C while a library is in a state that it cannot be left in."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def interruptible(*, starts_processes: bool = False) -> Iterator[threading.Event]:
    """Turn Ctrl-C into an event that a solver's callback can see, and raise it once the block ends.

    A terminal sends it to every process. Those that the block starts never get it, so that this one can
    stop them in order.
    """
    pressed = threading.Event()
    in_main = threading.current_thread() is threading.main_thread()
    try:
        with ExitStack() as undo:
            if in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                signal.signal(signal.SIGINT, lambda *_: pressed.set())
                undo.callback(signal.signal, signal.SIGINT, signal.default_int_handler)
            if starts_processes and sys.platform != "win32":
                from multiprocessing import resource_tracker

                resource_tracker.ensure_running()  # its start would clear the mask
                mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
                undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
            yield pressed
    finally:
        if pressed.is_set():
            raise KeyboardInterrupt
