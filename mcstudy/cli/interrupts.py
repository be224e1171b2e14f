"""Ctrl-C where there is nothing to save."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def ending_on_interrupt() -> Iterator[None]:
    """Let Ctrl-C end the process. A run that has work to save sets its own handler meanwhile.

    Python's KeyboardInterrupt would wait for a kernel to return, and the compiler can turn it
    into another error.
    """
    is_ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if is_ours:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
