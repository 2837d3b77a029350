"""How NumPy does the small matrix algebra between compiled calls."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401  (loads the BLAS that JAX calls, so that it can be limited)
from threadpoolctl import ThreadpoolController

_libraries = cache(ThreadpoolController)
_lock = threading.Lock()
_limits: list[Any] = []


@contextmanager
def one_thread() -> Iterator[None]:
    """More threads only hinder at these sizes. The last caller to leave restores them."""
    with _lock:
        _limits.append(None if _limits else _libraries().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if limit is not None:
                limit.restore_original_limits()


@contextmanager
def plain_algebra() -> Iterator[None]:
    """With one thread, and silent about NaN, which the checks report."""
    with one_thread(), np.errstate(all="ignore"):
        yield
