"""The folder for JAX's compilation cache, kept small and sound without the locks that some
network disks lack."""

import os
import tempfile
import threading
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

import jax
import platformdirs

_MOST_BYTES = 2**31
_SETTING_UP = threading.Lock()


def cache_folder() -> Path | None:
    """Where compiled code is kept. JAX's cache is turned on, unless the user already has done so.

    HERRING_CACHE names the folder, or is `off`. A folder that cannot be written means no cache.
    """
    with _SETTING_UP:
        return _set_up(os.environ.get("HERRING_CACHE", ""))


@cache
def _set_up(choice: str) -> Path | None:
    if choice.lower() in ("off", "0", "false", "no"):
        return None
    users_own = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    if users_own:
        return Path(users_own)
    folder = Path(choice or platformdirs.user_cache_dir("herring-jax")).absolute() / "machine-code"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        _trim(folder, _MOST_BYTES)
        _remove_damaged(folder)
    except OSError:
        return None
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    return folder


def _entries(folder: Path) -> dict[Path, os.stat_result]:
    found = {}
    for path in folder.iterdir():
        with suppress(OSError):  # Another process may have removed it.
            if path.is_file():
                found[path] = path.stat()
    return found


def _trim(folder: Path, most_bytes: int) -> None:
    """Remove the entries that have gone unused for longest."""
    entries = _entries(folder)
    for path in sorted(entries, key=lambda p: -max(entries[p].st_atime, entries[p].st_mtime)):
        most_bytes -= entries[path].st_size
        if most_bytes < 0:
            path.unlink(missing_ok=True)


def _remove_damaged(folder: Path) -> None:
    """JAX never replaces an entry that a kill cut short. Those since the last look are tried."""
    stamp = folder.with_name("checked")
    last_look = stamp.stat().st_mtime if stamp.exists() else 0.0
    stamp.touch()
    for path, found in _entries(folder).items():
        with suppress(OSError):
            if found.st_mtime >= last_look and _is_cut_short(path.read_bytes()):
                path.unlink()


def _is_cut_short(entry: bytes) -> bool:
    """Only what zlib packed can be judged. JAX itself warns of any other entry that is damaged."""
    if entry[:1] not in (b"", b"x"):
        return False
    try:
        zlib.decompress(entry)
    except zlib.error:
        return True
    return False
