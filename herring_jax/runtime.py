"""The cache of compiled code, which spares a second run the wait."""

import os
import tempfile
from functools import cache
from pathlib import Path

import jax
import platformdirs

_LARGEST_CACHE = 2**30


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
