"""Compiling, and keeping what was compiled for as long as it is sure to be right.

JAX's own cache holds machine code, but finding it there means tracing the Python code first. So
traced programs are kept on disk too. For `easm-2`, reading them takes a thirteenth of the time of
tracing them, which cuts the CPU time of a second process with five fits by a third.

A program is used again only if the package's source, the functions and constants that are in
memory, the libraries and JAX's settings are as they were. One with a user's code in it is never
kept on disk.
"""

import hashlib
import json
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, lru_cache, wraps
from importlib.metadata import version
from itertools import count
from typing import Any, TypeVar, cast

import jax
from jax import export

from herring_jax.errors import InputError
from herring_jax.execution import disk_cache, live_code

Function = TypeVar("Function", bound=Callable[..., Any])
Tree = TypeVar("Tree")

FOREIGN = "<foreign code>"
"""In the repr of an argument's static part, marks a user's code, which is never kept on disk."""

MOST_IN_MEMORY = 64
"""Programs. One model's fit, posterior, risk and diagnostics together use under twenty."""

_LIBRARIES = ("jax", "jaxlib", "jaxopt", "numpyro", "equinox", "numpy", "scipy")
_IDLE_SETTINGS = ("cache", "log", "dump", "traceback")
"""Parts of the names of JAX's settings that have no bearing on a program."""
_CPU_OPTIONS = {
    # These models' many small kernels run as fast at LLVM's first level, and compile sooner.
    "xla_backend_optimization_level": 1,
    # A fifth off a gradient, on processors that have vectors so wide.
    "xla_cpu_prefer_vector_width": 512,
    # Run them in order: handing each to another thread costs more than its arithmetic.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    # Keep the barriers of `once` until the kernels are formed.
    "xla_disable_hlo_passes": "cse_barrier_expander",
}
_OLDER_KERNELS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": 4}
_QUICK_TO_COMPILE = _OLDER_KERNELS if jax.__version_info__ < (0, 11) else {}
"""XLA's older way to make kernels, while it has one: about half the time, for 6% slower code."""

jax.config.update("jax_enable_x64", True)


@dataclass
class _Program:
    """`state` is that in which `run` was traced."""

    run: Callable[..., Any] | None = None
    state: dict[str, Any] = field(default_factory=dict)
    lock: threading.RLock = field(default_factory=threading.RLock)
    last_use: int = 0


_programs: dict[Any, _Program] = {}
_uses = count()
_programs_lock, _state_lock = threading.Lock(), threading.RLock()
_met: set[int] = set()
_SETTLED: ContextVar[dict[str, Any] | None] = ContextVar("settled", default=None)


def compiled(function: Function) -> Function:
    """`jax.jit` for a function of arrays and trees of arrays, with the caches on.

    Inside another JAX transformation the function is simply traced.
    """
    return _compiled(function, _CPU_OPTIONS | _QUICK_TO_COMPILE)


def compiled_for_speed(function: Function) -> Function:
    """`compiled`, for a program that takes most of a run's time."""
    return _compiled(function, _CPU_OPTIONS)


def compiled_for_few_calls(function: Function) -> Function:
    """`compiled` in a third of the time, to code that is four times slower."""
    options = _CPU_OPTIONS | _QUICK_TO_COMPILE | {"xla_backend_optimization_level": 0}
    return _compiled(function, options)


def _compiled(function: Function, cpu_options: dict[str, Any]) -> Function:
    def ready(leaves: list[Any], tree: Any) -> Callable[..., Any]:
        types = tuple(map(_type, leaves))
        program = _held((function, tree, types))
        with program.lock:
            if program.run is None or not _still_holds(program.state):
                run, state = _program(function, tree, types, cpu_options)
                run.lower(*leaves).compile()  # Now, so that other threads do not repeat it.
                program.run, program.state = run, state
            return program.run

    @wraps(function)
    def call(*arguments: Any) -> Any:
        require_double_precision()
        leaves, tree = jax.tree.flatten(arguments)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return function(*arguments)
        return ready(leaves, tree)(*leaves)

    call.ready = ready  # type: ignore[attr-defined]
    return cast(Function, call)


def preparation(function: Any, *arguments: Any) -> Callable[[], object]:
    """The job of compiling or loading a compiled function for arguments like these."""
    return lambda: function.ready(*jax.tree.flatten(arguments))


def once(arrays: Tree) -> Tree:
    """The same arrays, each computed once, as is its gradient.

    Otherwise XLA repeats a long chain of cheap steps in every kernel that uses its result.
    """
    return jax.tree.map(jax.lax.optimization_barrier, arrays)


def settled(function: Function) -> Function:
    """`function`, during and between whose calls neither code nor JAX's settings change.

    They are then looked at once, and not for a millisecond at each compiled call.
    """
    seen: dict[str, Any] = {}

    def call(*arguments: Any) -> Any:
        token = _SETTLED.set(seen)
        try:
            return function(*arguments)
        finally:
            _SETTLED.reset(token)

    return cast(Function, call)


def require_double_precision() -> None:
    """Refuse to go on in single precision, in which no fit can reach its tolerance."""
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise InputError(
            "JAX's 64-bit mode was turned off after herring-jax turned it on, and the models need "
            'double precision. Turn it on again: jax.config.update("jax_enable_x64", True).'
        )


def is_first_time(key: int) -> bool:
    """Whether this is the first call with `key` since the programs were last forgotten."""
    is_new = key not in _met
    _met.add(key)
    return is_new


def forget_programs() -> None:
    """Free the memory of all that was compiled. What is needed again is read from disk."""
    with _programs_lock:
        _programs.clear()
        _met.clear()
    jax.clear_caches()


def _type(leaf: Any) -> tuple[tuple[int, ...], Any]:
    typed = leaf if hasattr(leaf, "dtype") else jax.typeof(leaf)
    return typed.shape, typed.dtype


def _held(key: Any) -> _Program:
    """The place in memory of one program. The one that has gone unused for longest makes way."""
    with _programs_lock:
        program = _programs.setdefault(key, _Program())  # One search: a key is slow to compare.
        program.last_use = next(_uses)
        while len(_programs) > MOST_IN_MEMORY:
            del _programs[min(_programs.items(), key=lambda each: each[1].last_use)[0]]
        return program


def _still_holds(state: dict[str, Any]) -> bool:
    if (seen := _SETTLED.get()) is None:
        return _agree(state, _state())
    if not (seen and _agree(state, seen)):
        seen.update(_state())
    return _agree(state, seen)


def _state() -> dict[str, Any]:
    with _state_lock:  # The first look is long, and threads that start together would each take it.
        return _settings(tuple(jax.config.values.items())) | live_code.module_digests()


@lru_cache(8)
def _settings(values: tuple[tuple[str, Any], ...]) -> dict[str, str]:
    idle = _IDLE_SETTINGS
    return {name: str(value) for name, value in values if not any(word in name for word in idle)}


def _agree(then: dict[str, Any], now: dict[str, Any]) -> bool:
    """Processes differ in what they have imported, and so in the modules and settings they have."""
    return (now | then) == (then | now)


def _program(
    function: Callable[..., Any], tree: Any, types: tuple, cpu_options: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """The jitted function of the arguments' leaves, and the state that it rests on."""

    def flat(*leaves: Any) -> Any:
        return function(*jax.tree.unflatten(tree, leaves))

    backend, folder = jax.default_backend(), disk_cache.cache_folder()
    options = cpu_options if backend == "cpu" else None
    flat.__name__ = getattr(function, "__name__", "function")
    if folder is None or not _is_all_ours(function, tree):
        return jax.jit(flat, compiler_options=options), _state()

    name = (function.__module__, function.__qualname__)
    key = repr((live_code.SOURCE_AT_IMPORT, _versions(), backend, name, tree, types))
    path = folder / "programs" / hashlib.sha256(key.encode()).hexdigest()
    head, _, body = (disk_cache.read(path) or b"").partition(b"\n")
    if body and _agree(state := json.loads(head), _state()):
        return jax.jit(export.deserialize(bytearray(body)).call, compiler_options=options), state

    program = export.export(jax.jit(flat))(*(jax.ShapeDtypeStruct(*each) for each in types))
    state = _state()
    # Tracing may have imported files that were edited after this process began.
    if live_code.source_digest() == live_code.SOURCE_AT_IMPORT:
        with suppress(ValueError):  # The result is not made of plain containers.
            disk_cache.write(path, json.dumps(state).encode() + b"\n" + program.serialize())
    return jax.jit(program.call, compiler_options=options), state


def _is_all_ours(function: Callable[..., Any], tree: Any) -> bool:
    """Only the package's top-level functions, on its own classes, are described by its source."""
    is_own = getattr(function, "__module__", "").startswith(live_code.NUMERICAL)
    is_plain = "<" not in getattr(function, "__qualname__", "<")
    has_code = FOREIGN in repr(tree) or " at 0x" in repr(tree) or _has_foreign_class(tree)
    return is_own and is_plain and not hasattr(function, "__wrapped__") and not has_code


def _has_foreign_class(tree: Any) -> bool:
    if (node := tree.node_data()) is None:
        return False
    home = node[0].__module__.partition(".")[0]
    is_known = home in ("herring_jax", "builtins", "collections", *_LIBRARIES)
    return not is_known or any(map(_has_foreign_class, tree.children()))


@cache
def _versions() -> list[str]:
    return [sys.version, *map(version, _LIBRARIES)]
