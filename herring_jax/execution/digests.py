"""Digests by which earlier work is known again: of a traced program, and of this release."""

import hashlib
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

_LENGTH = 24
_ADDRESS = re.compile(r" at 0x[0-9a-f]+")
_LABELS = ("name", "debug_info")
"""Parameters of an operation that only say where in the Python it came from."""
_READ: WeakKeyDictionary[Any, bytes] = WeakKeyDictionary()
"""A traced program never changes, and JAX uses those of jitted functions again and again."""


def program_digest(function: Callable[..., Any], *arguments: Any) -> str:
    """A digest of what `function` computes now, for arguments of these shapes and types.

    The function is traced afresh, so every value that it reads from anywhere counts. Its names,
    comments and line numbers do not. Other processes with the same JAX get the same digest.
    """
    import jax

    return traced_digest(jax.make_jaxpr(lambda *each: function(*each))(*arguments))


def traced_digest(program: Any) -> str:
    """The same for a program that is already traced. It leaves out any rules for derivatives."""
    digest = hashlib.sha256()
    for part in _parts(program):
        digest.update(part + b"\0")
    return digest.hexdigest()[:_LENGTH]


def _parts(value: Any) -> Iterator[bytes]:
    """A traced program, or anything in one, as bytes."""
    import jax
    from jax.extend.core import ClosedJaxpr, Jaxpr

    if isinstance(value, ClosedJaxpr | Jaxpr):
        yield from _parts(list(getattr(value, "consts", ())))
        program = value.jaxpr if isinstance(value, ClosedJaxpr) else value
        if program not in _READ:
            _READ[program] = b"\0".join(_operations(program))
        yield _READ[program]
    elif isinstance(value, Mapping):
        yield from _parts(sorted(item for item in value.items() if item[0] not in _LABELS))
    elif isinstance(value, tuple | list):
        yield b"%d" % len(value)
        for each in value:
            yield from _parts(each)
    elif isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        yield from _parts(jax.random.key_data(value))
    elif hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        yield f"{array.dtype}{array.shape}".encode() + array.tobytes()
    elif isinstance(value, type) or not (callable(value) or hasattr(value, "call_wrapped")):
        yield _ADDRESS.sub("", repr(value)).encode()  # A rule for derivatives is traced when used.


def _operations(program: Any) -> Iterator[bytes]:
    from jax.extend.core import Literal

    numbers: dict[Any, int] = {}

    def numbered(variables: Any) -> list[Any]:
        return [
            (str(v.aval), v.val if isinstance(v, Literal) else numbers.setdefault(v, len(numbers)))
            for v in variables
        ]

    yield from _parts(numbered([*program.constvars, *program.invars]))
    for step in program.eqns:
        variables = numbered([*step.invars, *step.outvars])
        yield from _parts([step.primitive.name, step.params, variables])
    yield from _parts(numbered(program.outvars))


def release_digest() -> str:
    """A digest of the package's installed files, which tells apart two builds of one version."""
    paths = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    text = b"".join(path.read_bytes() for path in paths)
    return hashlib.sha256(text.replace(b"\r\n", b"\n")).hexdigest()[:_LENGTH]
