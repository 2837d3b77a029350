"""Giving warnings, and holding them back, with no lasting change to the filters."""

import inspect
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from herring_jax.errors import ConvergenceWarning

_HELD: ContextVar[tuple[type[Warning], ...]] = ContextVar("held_back", default=())
_FILTERS = threading.RLock()


def warn(message: str, category: type[Warning] = ConvergenceWarning) -> None:
    """Warn at the user's own line of code, unless this kind of warning is held back."""
    if not issubclass(category, _HELD.get()):
        warnings.warn(message, category, stacklevel=users_frame()[1])


@contextmanager
def held_back(category: type[Warning] = ConvergenceWarning) -> Iterator[None]:
    """Silence `warn` in this thread, and in those that it starts through `in_threads`."""
    token = _HELD.set((*_HELD.get(), category))
    try:
        yield
    finally:
        _HELD.reset(token)


@contextmanager
def ignoring(message: str = "", module: str = "") -> Iterator[None]:
    """Pass over another library's warning within the block, and leave the filters as they were."""
    with _FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, module=module)
        yield


def users_frame() -> tuple[FrameType, int]:
    """The nearest caller outside this package, and its `stacklevel` for the function that asks."""
    frame, level = inspect.currentframe(), 0
    assert frame is not None
    ours = ("herring_jax", "contextlib", "functools")
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    return frame, level
