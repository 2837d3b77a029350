"""A digest of a user's class as it is now, so that edited code is never taken for the old."""

import hashlib
import inspect
import os
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PYTHON = "{}.{}".format(*sys.version_info)
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_DEEPEST = 12


def fingerprint(cls: type) -> str:
    """It covers the methods, and the functions and values that they use, libraries aside."""
    text = "\n".join(_described(cls, cls.__module__, set(), 0))
    return f"{_PYTHON}:{hashlib.sha256(text.encode()).hexdigest()[:16]}"


def has_changed(cls: type, earlier: str) -> bool:
    """Bytecode differs between Python versions, so across them nothing can be said."""
    return earlier.startswith(f"{_PYTHON}:") and earlier != fingerprint(cls)


def _is_library(module: str | None, home: str) -> bool:
    if not module or module.split(".")[0] == home.split(".")[0] or module == "__main__":
        return False
    return is_library_file(getattr(sys.modules.get(module), "__file__", None) or _LIBRARIES[0])


def is_library_file(file: str) -> bool:
    return file.startswith((*_LIBRARIES, str(Path(__file__).parents[2]) + os.sep))


def _described(thing: Any, home: str, seen: set[int], depth: int) -> Iterator[str]:
    def each_of(things: Any) -> Iterator[str]:
        for each in things:
            yield from _described(each, home, seen, depth + 1)

    if callable(thing) and hasattr(thing, "__wrapped__"):
        thing = inspect.unwrap(thing)
    if thing is None or isinstance(thing, str | bytes | int | float | range | slice):
        yield repr(thing)
    elif isinstance(thing, tuple | list):
        yield from each_of(thing)
    elif isinstance(thing, set | frozenset):
        yield from sorted(each_of(thing))
    elif isinstance(thing, Mapping):
        yield from each_of(thing.items())
    elif isinstance(thing, CodeType):
        yield from each_of([thing.co_code, thing.co_names, thing.co_consts])
    elif isinstance(thing, ModuleType):
        yield thing.__name__
    elif isinstance(thing, type | FunctionType) and _is_library(thing.__module__, home):
        yield thing.__qualname__
    elif hasattr(thing, "__array__") and not isinstance(thing, type):
        yield repr(np.asarray(thing).tolist())
        yield from each_of(list(getattr(thing, "axes", ())))
    elif id(thing) in seen or depth > _DEEPEST:
        yield type(thing).__name__
    else:
        seen.add(id(thing))
        yield from each_of(_parts(thing, home))


def _parts(thing: Any, home: str) -> list[Any]:
    if isinstance(thing, FunctionType):
        names = sorted(_names(thing.__code__))
        used = [thing.__globals__[name] for name in names if name in thing.__globals__]
        used += [cell.cell_contents for cell in thing.__closure__ or ()]
        modules = [m for m in used if inspect.ismodule(m) and not _is_library(m.__name__, home)]
        used += [vars(module).get(name) for module in modules for name in names]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, used]
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, property):
        return [thing.fget]
    own = {k: v for k, v in getattr(thing, "__dict__", {}).items() if not k.startswith("__")}
    return [thing.__bases__ if isinstance(thing, type) else type(thing), own]


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)
