"""The folder of compiled code: JAX's machine code, and this package's traced programs.

Neither uses locks, which some network disks lack. A damaged entry is removed and made again.
"""

import hashlib
import json
import os
import tempfile
import threading
import uuid
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import platformdirs

_MOST_BYTES = {"machine-code": 2**31, "programs": 2**26}
_CHECKSUM_BYTES = 32
_SETTING_UP = threading.Lock()

# JAX then compiles afresh, so a full disk or an entry that another process is writing is no news.
warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def cache_folder() -> Path | None:
    """Where the caches are, turning JAX's on unless the user already has.

    HERRING_CACHE names the folder, or is `off`. A folder that cannot be written means no cache.
    """
    with _SETTING_UP:
        return _set_up(os.environ.get("HERRING_CACHE", ""))


@cache
def _set_up(choice: str) -> Path | None:
    if choice.lower() in ("off", "0", "false", "no"):
        return None
    folder = Path(choice or platformdirs.user_cache_dir("herring-jax")).absolute()
    try:
        for name, most in _MOST_BYTES.items():
            (folder / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder / name).close()
            _trim(folder / name, most)
    except OSError:
        return None
    if not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        _repair(folder / "machine-code")
        jax.config.update("jax_compilation_cache_dir", str(folder / "machine-code"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    return folder


def read(path: Path) -> bytes | None:
    """What `write` was given, unless the file is absent or damaged."""
    with suppress(OSError):
        stored = path.read_bytes()
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum == hashlib.sha256(content).digest():
            return content
    return None


def write(path: Path, content: bytes) -> None:
    """Keep `content` whole, or not at all."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    with suppress(OSError):
        try:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def _entries(folder: Path) -> dict[Path, os.stat_result]:
    found: dict[Any, Any] = {}
    for path in folder.iterdir():
        with suppress(OSError):  # Another process may have removed it.
            found |= {path: path.stat()} if path.is_file() else {}
    return found


def _trim(folder: Path, most_bytes: int) -> None:
    """Remove the entries that have gone unused for longest."""
    entries = _entries(folder)
    for path in sorted(entries, key=lambda p: -max(entries[p].st_atime, entries[p].st_mtime)):
        if (most_bytes := most_bytes - entries[path].st_size) < 0:
            path.unlink(missing_ok=True)


def _repair(folder: Path) -> None:
    """JAX never replaces a damaged entry. Each is unpacked once, and again if it changes."""
    ledger = folder.with_name("checked")
    before: dict[str, Any] = json.loads(read(ledger) or "{}")
    now = {
        path.name: [found.st_size, found.st_mtime_ns] for path, found in _entries(folder).items()
    }
    for name in now:
        with suppress(OSError):
            if now[name] != before.get(name) and not _unpacks((folder / name).read_bytes()):
                (folder / name).unlink()
    if now != before:
        write(ledger, json.dumps(now).encode())


def _unpacks(entry: bytes) -> bool:
    from jax._src.compilation_cache import decompress_executable

    try:
        return bool(decompress_executable(entry))
    except Exception:  # zlib's error or zstd's, by which of them is installed.
        return False
