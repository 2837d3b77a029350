"""Compiling, and the caches on disk that spare a second run the wait.

JAX's own cache holds machine code, but finding it still means tracing the Python code, which takes
seconds. So traced programs are kept too, under a key that covers this package's source.
"""

import hashlib
import os
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar, cast

import jax
import platformdirs
from jax import export

Function = TypeVar("Function", bound=Callable[..., Any])
Tree = TypeVar("Tree")

FOREIGN = "<foreign code>"
"""In the repr of an argument's static part, marks a user's code, which is never kept on disk."""

_LARGEST_CACHE = 2**31
_MOST_PROGRAMS = 400
_CPU_OPTIONS = {
    # These models' many small kernels run as fast at LLVM's first level, and compile sooner.
    "xla_backend_optimization_level": 1,
    # Run them in order: handing each to another thread costs more than its arithmetic.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    # Keep the barriers of `once` until the kernels are formed.
    "xla_disable_hlo_passes": "cse_barrier_expander",
}
_SOURCE = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
).hexdigest()


def compiled(function: Function) -> Function:
    """`jax.jit` for a function of arrays and trees of arrays, with the caches on.

    Inside another JAX transformation the function is simply traced.
    """
    programs: dict[Any, Callable[..., Any]] = {}
    locks: dict[Any, threading.Lock] = {}

    @wraps(function)
    def call(*arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return function(*arguments)
        types = tuple((aval.shape, aval.dtype) for aval in map(jax.typeof, leaves))
        with locks.setdefault((tree, types), threading.Lock()):
            if (tree, types) not in programs:
                programs[tree, types] = _program(function, tree, types)
        return programs[tree, types](*leaves)

    return cast(Function, call)


def once(arrays: Tree) -> Tree:
    """The same arrays, each computed once, as is its gradient.

    Otherwise XLA repeats a long chain of cheap steps in every kernel that uses its result.
    """
    return jax.tree.map(jax.lax.optimization_barrier, arrays)


def _program(function: Callable[..., Any], tree: Any, types: tuple) -> Callable[..., Any]:
    """The jitted function of the arguments' leaves."""

    def flat(*leaves: Any) -> Any:
        return function(*jax.tree.unflatten(tree, leaves))

    backend, folder = jax.default_backend(), cache_folder()
    options = _CPU_OPTIONS if backend == "cpu" else None
    flat.__name__ = getattr(function, "__name__", "function")
    # Only the package's own top-level functions are wholly described by its source.
    is_own = getattr(function, "__module__", "").startswith("herring_jax.")
    is_plain = "<" not in getattr(function, "__qualname__", "<") and not hasattr(
        function, "__wrapped__"
    )
    if folder is None or not (is_own and is_plain) or FOREIGN in repr(tree):
        return jax.jit(flat, compiler_options=options)

    libraries = [version(name) for name in ("jax", "jaxlib", "jaxopt", "numpyro", "equinox")]
    settings = (backend, jax.config.jax_default_prng_impl)  # type: ignore[attr-defined]
    key = repr((_SOURCE, libraries, settings, function.__module__, flat.__name__, tree, types))
    path = folder / "programs" / hashlib.sha256(key.encode()).hexdigest()
    program = _read(path)
    if program is None:
        program = export.export(jax.jit(flat))(*(jax.ShapeDtypeStruct(*each) for each in types))
        _write(path, program)
    return jax.jit(program.call, compiler_options=options)


def _read(path: Path) -> export.Exported | None:
    """A kept program. One that is absent or damaged is simply traced again."""
    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:32] == hashlib.sha256(stored[32:]).digest():
            path.touch()
            return export.deserialize(bytearray(stored[32:]))
    return None


def _write(path: Path, program: export.Exported) -> None:
    # ValueError: the result is not made of plain containers, and so cannot be kept.
    with suppress(OSError, ValueError):
        content = bytes(program.serialize())
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(hashlib.sha256(content).digest() + content)
        by_last_use = sorted(path.parent.iterdir(), key=lambda each: each.stat().st_mtime)
        for stale in by_last_use[:-_MOST_PROGRAMS]:
            stale.unlink()


@cache
def cache_folder() -> Path | None:
    """Where the caches are, turning JAX's on unless the user already has.

    HERRING_CACHE names the folder, or is `off`. A folder that cannot be written means no cache.
    """
    choice = os.environ.get("HERRING_CACHE", "")
    if choice.lower() in ("off", "0", "false", "no"):
        return None
    folder = Path(choice or platformdirs.user_cache_dir("herring-jax"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    if not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        jax.config.update("jax_compilation_cache_dir", str(folder / "compiled"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
        # A size limit also makes JAX lock the folder, so that processes can share it.
        jax.config.update("jax_compilation_cache_max_size", _LARGEST_CACHE)
    return folder
