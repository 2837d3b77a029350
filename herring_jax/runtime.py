"""Compiling: the compiler's options, and the cache that spares a second run the wait."""

import os
import tempfile
import threading
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import jax
import platformdirs

_LARGEST_CACHE = 2**30

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """`jax.jit`, with the cache on and with options that suit these models.

    On a CPU their many small kernels run as fast at LLVM's first optimisation level, and compile
    a third sooner. Inside another JAX transformation the function is simply traced.
    """
    lock = threading.Lock()

    @cache
    def jitted() -> Callable[..., Any]:
        use_compilation_cache()
        on_cpu = jax.default_backend() == "cpu"
        options = {"xla_backend_optimization_level": 1} if on_cpu else None
        return jax.jit(function, compiler_options=options)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments)):
            return function(*arguments)
        with lock:
            run = jitted()
        return run(*arguments)

    return cast(Function, call)


@cache
def use_compilation_cache() -> None:
    """Turn the cache on, unless HERRING_CACHE is `off` or JAX already has one.

    HERRING_CACHE may name the folder. One that cannot be written means no cache.
    """
    choice = os.environ.get("HERRING_CACHE", "")
    if choice.lower() in ("off", "0", "false", "no") or jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return
    folder = Path(choice or platformdirs.user_cache_dir("herring-jax"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    # A size limit also makes JAX lock the folder, so that processes can share it.
    jax.config.update("jax_compilation_cache_max_size", _LARGEST_CACHE)
