"""Large libraries without Python's search for garbage among them, on the way in or out.

They make some 350,000 objects, of which none is garbage. Searching those takes a quarter of a
short script's time.
"""

import atexit
import gc
import io
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from types import FunctionType, GeneratorType
from typing import Any

_lock = threading.RLock()


@contextmanager
def importing() -> Iterator[None]:
    """One thread at a time, since two may each hold a module that the other needs."""
    with _lock:
        _arrange_exit()
        was_on = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if was_on:
                _count_as_old()
                gc.enable()


def _count_as_old() -> None:
    """Move all objects to the generation that is searched least, unless the user keeps some out."""
    if gc.get_count()[0] > 10 * gc.get_threshold()[0] and not gc.get_freeze_count():
        gc.freeze()
        gc.unfreeze()


@cache
def _arrange_exit() -> None:
    atexit.register(_skip_last_search)


def _skip_last_search() -> None:
    """At exit the search is of use only to close what is open, so it runs only if something is."""
    everything = gc.get_objects()
    kinds = set(filter(_closes_itself, set(map(type, everything))))
    if not any(_is_open(each) for each in everything if type(each) in kinds):
        gc.freeze()


def _closes_itself(kind: type) -> bool:
    """A compiled class, such as a netCDF file's, may do so with no `__del__` to show it."""
    names = [vars(base) for base in kind.__mro__]
    close = next((each["close"] for each in names if "close" in each), None)
    is_compiled = callable(close) and not isinstance(close, FunctionType)
    return is_compiled or any("__del__" in each for each in names)


def _is_open(thing: Any) -> bool:
    if isinstance(thing, GeneratorType):
        return thing.gi_suspended and "site-packages" not in thing.gi_code.co_filename
    if type(thing) in (io.TextIOWrapper, io.BufferedReader, io.BufferedWriter, io.FileIO):
        with suppress(ValueError):  # Another stream has taken it over.
            return not thing.closed and not any(thing is each for each in _standard_streams())
    return type(thing) not in (io.BytesIO, io.StringIO)


def _standard_streams() -> Iterator[Any]:
    """In all their layers. Python flushes these in any case."""
    for stream in (sys.stdin, sys.stdout, sys.stderr):
        yield from (stream, buffer := getattr(stream, "buffer", None), getattr(buffer, "raw", None))
