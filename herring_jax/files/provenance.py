"""How a result was made: the command or call, its options, and the files that were read."""

import hashlib
import json
import linecache
import os
import platform
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from herring_jax import __version__
from herring_jax.notices import users_frame

_PACKAGE = Path(__file__).resolve().parents[1]
_LIBRARIES = ("jax", "jaxlib", "jaxopt", "equinox", "numpyro", "arviz", "numpy", "xarray")
_MOST_SOURCES = 1000


@dataclass
class Undertaking:
    """A command or a job. `sources` has an entry for each file read, by its resolved path."""

    name: str = ""
    words: Sequence[str] = ()
    options: dict[str, Any] = field(default_factory=dict)
    sources: dict[Path, dict[str, str]] = field(default_factory=dict)


_CURRENT: ContextVar[Undertaking | None] = ContextVar("undertaking", default=None)
_SESSION = Undertaking()
"""Stands for a script or a notebook, in which any file read so far may lie behind a result."""


@contextmanager
def recording(undertaking: Undertaking) -> Iterator[None]:
    """Every folder that is written within the block says that `undertaking` made it."""
    token = _CURRENT.set(undertaking)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def current() -> Undertaking | None:
    """The command or job that is running, if any."""
    return _CURRENT.get()


def checksum(content: bytes | memoryview) -> str:
    return hashlib.sha256(content).hexdigest()


def note_source(path: str | Path, content: bytes) -> None:
    """Say that a file was read. Its checksum is recorded, and no command will displace it."""
    sources, whole = (current() or _SESSION).sources, Path(path).resolve()
    is_ours = whole.is_relative_to(_PACKAGE)
    name = whole.relative_to(_PACKAGE.parent).as_posix() if is_ours else os.fspath(path)
    sources.pop(whole, None)
    sources[whole] = {"path": name, "sha256": checksum(content)}
    for oldest in list(sources)[:-_MOST_SOURCES]:
        sources.pop(oldest, None)


def describe() -> dict[str, Any]:
    """The part of a record that is alike for every kind of result."""
    from importlib.metadata import PackageNotFoundError, version

    versions = {"herring-jax": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    undertaking = current()
    made_by: dict[str, Any]
    if undertaking is None:
        frame, _ = users_frame()
        script, line = frame.f_code.co_filename, frame.f_lineno
        made_by = {"script": script, "line": line, "call": linecache.getline(script, line).strip()}
    elif undertaking.words:
        made_by = {"command": list(undertaking.words), "options": _plain(undertaking.options)}
    else:
        made_by = {"call": undertaking.name, "options": _plain(undertaking.options)}
    with suppress(OSError):
        made_by["directory"] = os.fspath(Path.cwd())
    return {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions,
        "made_by": made_by,
        "sources": list((undertaking or _SESSION).sources.values()),
    }


def _plain(options: Mapping[str, Any]) -> Any:
    """As strict JSON: a path, or a number that is not finite, becomes text."""
    return json.loads(json.dumps(dict(options), default=str), parse_constant=str)
