"""What code this process is running, which is not always what the files on disk say.

A notebook's %autoreload, an edit during a long run and a patched function all part the two.

A plain list, set or dict in a numerical module counts as a constant. One that changes as the
process runs must be of another type, such as `UserDict`, or no later process will match this one.
"""

import hashlib
import sys
from collections.abc import Iterator
from operator import attrgetter
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LAYERS = ("advice", "assessment", "diagnostics", "dynamics", "inference", "model", "simulation")
NUMERICAL = tuple(f"herring_jax.{layer}." for layer in _LAYERS)
"""How the names begin of the modules from which compiled code is made."""

_PACKAGE = Path(__file__).parents[1]
_DEEPEST = 6
_PLAIN = (str, bytes, int, float, type(None))
_ARRAYS, _SETS = (np.ndarray, np.generic), (set, frozenset)
_CODE = attrgetter("__code__")


def source_digest() -> str:
    """Of the package's source as it is on disk now, whatever its line ends."""
    paths = sorted(_PACKAGE.rglob("*.py"), key=Path.as_posix)
    text = b"".join(path.read_bytes() for path in paths)
    return hashlib.sha256(text.replace(b"\r\n", b"\n")).hexdigest()


SOURCE_AT_IMPORT = source_digest()


class _Watched:
    """A module's digest, and a copy of its namespaces by which to see quickly that it holds."""

    def __init__(self, module: ModuleType) -> None:
        classes = [each for each in list(vars(module).values()) if _is_class_of(module, each)]
        self.module, self.spaces = module, [vars(owner) for owner in (module, *classes)]
        self.copies = [dict(space) for space in self.spaces]
        named = [
            (name, value)
            for space in self.copies
            for name, value in sorted(space.items())
            if not name.startswith(("__", "_abc_")) or _functions(value)
        ]
        self.functions = [each for _, value in named for each in _functions(value)]
        self.codes = list(map(_CODE, self.functions))
        text = " ".join(f"{name}={_text(value)}" for name, value in named)
        self.digest = hashlib.sha256(text.encode()).hexdigest()[:16]

    def is_current(self) -> bool:
        try:
            return self.spaces == self.copies and self.codes == list(map(_CODE, self.functions))
        except (ValueError, TypeError):  # An array was replaced.
            return False


_watched: dict[str, _Watched] = {}


def module_digests() -> dict[str, str]:
    """Of the functions and constants in memory, for each numerical module that is loaded."""
    found = {}
    for name in _loaded():
        if (module := sys.modules.get(name)) is None:
            continue
        if getattr(module.__spec__, "_initializing", False):
            continue
        seen = _watched.get(name)
        if seen is None or seen.module is not module or not seen.is_current():
            seen = _watched[name] = _Watched(module)
        found[name] = seen.digest
    return found


_names: dict[int, list[str]] = {}


def _loaded() -> list[str]:
    """Thousands of modules are searched only when their number has changed."""
    if (names := _names.get(count := len(sys.modules))) is None:
        names = [name for name in list(sys.modules) if name.startswith(NUMERICAL)]
        _names.clear()
        _names[count] = names
    return names


def _is_class_of(module: ModuleType, value: Any) -> bool:
    return isinstance(value, type) and value.__module__ == module.__name__


def _functions(value: Any) -> list[FunctionType]:
    """The functions that a value is or wraps: as a method, a property or by a decorator."""
    found = []
    for _ in range(_DEEPEST):
        if isinstance(value, FunctionType):
            found.append(value)
        elif isinstance(value, type | ModuleType):
            break
        inner = (getattr(value, name, None) for name in ("__wrapped__", "fget", "func", "method"))
        if (value := next(filter(callable, inner), None)) is None:
            break
    return found


def _text(value: Any, depth: int = 0) -> str:
    """Alike in every process that has the same code. Other objects count by their type alone."""
    if isinstance(value, _PLAIN):
        return value.hex() if isinstance(value, bytes) else repr(value)
    if isinstance(value, _ARRAYS) and not value.dtype.hasobject:
        return repr(value.tolist())
    if depth < _DEEPEST and (parts := list(_parts(value))):
        texts = [_text(part, depth + 1) for part in parts]
        return f"[{','.join(sorted(texts) if isinstance(value, _SETS) else texts)}]"
    return getattr(value, "__qualname__", type(value).__name__)


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, CodeType):
        yield from (value.co_code, repr(value.co_names), *value.co_consts)
    elif isinstance(value, tuple | list | set | frozenset):
        yield from value
    elif isinstance(value, dict):
        yield from list(value.items())
    else:
        for function in _functions(value):
            yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
