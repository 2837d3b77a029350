"""Writing an output folder so that no interruption or repeat damages what was there."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import count
from pathlib import Path

from filelock import FileLock

from herring_jax.errors import InputError

MANIFEST = "run.json"
EARLIER = "earlier"


def default_folder(command: str) -> Path:
    """A new folder name under `runs/`, for a command that was given no `--out`."""
    stem = f"{command}-{datetime.now():%Y%m%d-%H%M%S}"
    names = (stem if n == 1 else f"{stem}-{n}" for n in count(1))
    return next(path for name in names if not (path := Path("runs", name)).exists())


def check_writable(folder: str | Path) -> None:
    """Refuse an unusable output folder now, before any long computation."""
    existing = next(path for path in (Path(folder), *Path(folder).parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"Cannot write to {folder}: {existing} is a file. Name a folder.")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another folder."
        ) from error


@contextmanager
def publish(folder: str | Path) -> Iterator[Path]:
    """Yield an empty staging folder, and move its files into `folder` if the block succeeds.

    Files that would be replaced, and all files of an earlier run, are first copied whole to
    `folder/earlier/N`. `run.json` goes in last, so a folder that has one is complete.
    """
    folder = Path(folder)
    check_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as scratch:
        staging = Path(scratch, "new")
        staging.mkdir()
        yield staging
        names = sorted((path.name for path in staging.iterdir()), key=MANIFEST.__eq__)
        with FileLock(folder / ".lock"):
            _set_aside(folder, names, Path(scratch, "old"))
            for name in names:
                (staging / name).replace(folder / name)


def _set_aside(folder: Path, incoming: list[str], scratch: Path) -> None:
    """Move the files that `incoming` displaces to the next free `earlier/N`."""
    names = set(incoming)
    run_files = _run_files(folder)
    if names & run_files:
        names |= run_files
    displaced = [folder / name for name in names if (folder / name).is_file()]
    if not displaced:
        return
    scratch.mkdir()
    for path in displaced:
        try:
            os.link(path, scratch / path.name)
        except OSError:
            shutil.copy2(path, scratch / path.name)
    (folder / EARLIER).mkdir(exist_ok=True)
    scratch.rename(next(p for n in count(1) if not (p := folder / EARLIER / str(n)).exists()))
    for path in sorted(displaced, key=lambda path: path.name != MANIFEST):
        path.unlink()


def _run_files(folder: Path) -> set[str]:
    """The names of the files that belong to the run in `folder`, if it holds one."""
    try:
        listed = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))["files"]
        return {MANIFEST, *(Path(name).name for name in listed)}
    except (OSError, ValueError, KeyError, TypeError):
        return set()
