"""Finish the work that a result needs, whenever Ctrl-C comes."""

import signal
import threading
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def undisturbed(work: Callable[[], T]) -> tuple[T, bool]:
    """What ``work`` returns, and whether Ctrl-C was pressed meanwhile.

    The signal is held back, since it would leave a library that is being imported half loaded.
    Where it cannot be, as under a handler of the caller's own, the work is done once more.
    """
    pressed: list[object] = []
    is_ours = threading.current_thread() is threading.main_thread()
    is_ours = is_ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    try:
        if is_ours:
            signal.signal(signal.SIGINT, lambda number, frame: pressed.append(number))
        return work(), bool(pressed)
    except KeyboardInterrupt:
        return work(), True
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
