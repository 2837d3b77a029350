"""`jax.jit` with the options that suit these models, and a bound on the programs in memory.

A program is found again by its function and by its arguments' shapes and static parts, as with
`jax.jit`. An argument that brings a user's code must therefore hold a `program_digest` of that code
in its static part. On disk there is only JAX's own cache, which is keyed on the traced program.
"""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from itertools import count
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from herring_jax.errors import InputError
from herring_jax.execution import disk_cache

Function = TypeVar("Function", bound=Callable[..., Any])
Tree = TypeVar("Tree")

MOST_IN_MEMORY = 64
"""Programs. One model's fit, posterior, risk and diagnostics together use under twenty."""

_CPU_OPTIONS = {
    # These models' many small kernels run as fast at LLVM's first level, and compile sooner.
    "xla_backend_optimization_level": 1,
    # A fifth off a gradient, on processors that have vectors so wide.
    "xla_cpu_prefer_vector_width": 512,
    # Run them in order: handing each to another thread costs more than its arithmetic.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
_OLDER_KERNELS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_parallel_codegen_split_count": 4}
_QUICK_TO_COMPILE = _OLDER_KERNELS if jax.__version_info__ < (0, 11) else {}
"""XLA's older way to make kernels, while it has one: about half the time, for 6% slower code."""

jax.config.update("jax_enable_x64", True)


@dataclass
class _Program:
    run: Callable[..., Any] | None = None
    lock: threading.RLock = field(default_factory=threading.RLock)
    last_use: int = 0


_programs: dict[Any, _Program] = {}
_uses = count()
_programs_lock = threading.Lock()
_met: set[int] = set()
_DIGESTS: ContextVar[dict[Hashable, str] | None] = ContextVar("digests", default=None)


def compiled(function: Function) -> Function:
    """`jax.jit` for a function of arrays and trees of arrays, with the caches on.

    Inside another JAX transformation the function is simply traced.
    """
    return _compiled(function, _CPU_OPTIONS | _QUICK_TO_COMPILE)


def compiled_for_speed(function: Function) -> Function:
    """`compiled`, for a program that takes most of a run's time."""
    return _compiled(function, _CPU_OPTIONS)


def compiled_for_many_sums(function: Function) -> Function:
    """`compiled`, for higher derivatives. XLA would hand each of their small sums to a library."""
    own_sums = {"xla_cpu_experimental_ynn_fusion_type": ""} if _QUICK_TO_COMPILE else {}
    return _compiled(function, _CPU_OPTIONS | _QUICK_TO_COMPILE | own_sums)


def compiled_for_few_calls(function: Function) -> Function:
    """`compiled` in a third of the time, to code that is four times slower."""
    options = _CPU_OPTIONS | _QUICK_TO_COMPILE | {"xla_backend_optimization_level": 0}
    return _compiled(function, options)


def _compiled(function: Function, cpu_options: dict[str, Any]) -> Function:
    def ready(leaves: list[Any], tree: Any) -> Callable[..., Any]:
        types = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        generator = jax.config.jax_default_prng_impl  # type: ignore[attr-defined]
        program = _held((function, tree, types, generator))  # jit follows every other setting.
        with program.lock:
            if program.run is None:
                run = _program(function, tree, cpu_options)
                run.lower(*leaves).compile()  # Now, so that other threads do not repeat it.
                program.run = run
            return program.run

    @wraps(function)
    def call(*arguments: Any) -> Any:
        require_double_precision()
        leaves, tree = jax.tree.flatten(arguments)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return function(*arguments)
        leaves = list(map(_strongly_typed, leaves))
        return ready(leaves, tree)(*leaves)

    call.ready = ready  # type: ignore[attr-defined]
    return cast(Function, call)


def preparation(function: Any, *arguments: Any) -> Callable[[], object]:
    """The job of compiling or loading a compiled function for arguments like these."""
    leaves, tree = jax.tree.flatten(arguments)
    return lambda: function.ready(list(map(_strongly_typed, leaves)), tree)


def once(arrays: Tree) -> Tree:
    """The same arrays, each computed once, as is its gradient.

    XLA repeats a chain of cheap steps in every kernel that uses its result, but never repeats a
    division. So each array is divided by one, which takes up to a third off a model's gradient.
    """
    return jax.tree.map(lambda x: _over_one(x) if jnp.result_type(x).kind == "f" else x, arrays)


def _ones(like: Any) -> Any:
    """Not a constant, which the compiler would drop. NaN stays NaN."""
    return jax.lax.stop_gradient(jax.lax.select(like != like, like, jnp.ones_like(like)))


@jax.custom_jvp
def _over_one(x: Any) -> Any:
    return x / _ones(x)


@_over_one.defjvp
def _over_one_slope(at: tuple[Any], change: tuple[Any]) -> tuple[Any, Any]:
    result = _over_one(at[0])
    return result, change[0] / _ones(result)


@contextmanager
def unchanging_code() -> Iterator[None]:
    """A block in which the user cannot edit anything, so that `digest_once` need not look twice."""
    known = _DIGESTS.get()
    token = _DIGESTS.set({} if known is None else known)
    try:
        yield
    finally:
        _DIGESTS.reset(token)


def digest_once(key: Hashable, digest: Callable[[], str]) -> str:
    """`digest()`, which is called only once for each key within `unchanging_code`."""
    known = _DIGESTS.get()
    if known is None:
        return digest()
    if key not in known:
        known[key] = digest()
    return known[key]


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


def _strongly_typed(leaf: Any) -> Any:
    """A Python number as an array, so that the two do not each get a program."""
    is_weak = getattr(leaf, "weak_type", not hasattr(leaf, "dtype"))
    return np.asarray(leaf) if is_weak else leaf


def _held(key: Any) -> _Program:
    """The place in memory of one program. The one that has gone unused for longest makes way."""
    with _programs_lock:
        program = _programs.setdefault(key, _Program())  # One search: a key is slow to compare.
        program.last_use = next(_uses)
        while len(_programs) > MOST_IN_MEMORY:
            del _programs[min(_programs.items(), key=lambda each: each[1].last_use)[0]]
        return program


def _program(function: Callable[..., Any], tree: Any, cpu_options: dict[str, Any]) -> Any:
    """The jitted function of the arguments' leaves."""

    def flat(*leaves: Any) -> Any:
        return function(*jax.tree.unflatten(tree, leaves))

    flat.__name__ = getattr(function, "__name__", "function")
    disk_cache.cache_folder()
    return jax.jit(flat, compiler_options=cpu_options if jax.default_backend() == "cpu" else None)
