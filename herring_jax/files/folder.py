"""Writing an output folder, with its record, so that nothing that was there is damaged."""

import hashlib
import json
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from herring_jax.errors import InputError
from herring_jax.files import provenance
from herring_jax.wording import some_of

MANIFEST = "run.json"
EARLIER = "earlier"
REPORT = "report.html"
FORMAT = 3

_TRIAL_BYTES = 2**15
_SECONDS_FOR_LOCK = 60
_SCRATCH, _LOCK = ".writing-", ".lock"


def default_folder(command: str) -> Path:
    """A new folder name under `runs/`, for a command that was given no `--out`."""
    for earlier in {scratch.parent for scratch in Path("runs").glob(f"*/{_SCRATCH}*")}:
        clear_leftovers(earlier)
    stem = f"{command}-{datetime.now():%Y%m%d-%H%M%S}"
    names = (stem if n == 1 else f"{stem}-{n}" for n in count(1))
    return next(Path("runs", name) for name in names if not Path("runs", name).exists())


def check_writable(folder: str | Path) -> None:
    """Refuse an unusable output folder or a full disk now, before any long computation."""
    with writing_to(folder):
        existing = next(path for path in (Path(folder), *Path(folder).parents) if path.exists())
        if not existing.is_dir():
            raise InputError(f"Cannot write to {folder}: {existing} is a file. Name a folder.")
        with tempfile.TemporaryFile(dir=existing) as trial:
            trial.write(bytes(_TRIAL_BYTES))


@contextmanager
def writing_to(folder: str | Path) -> Iterator[None]:
    """Turn a failure to write into one plain message."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. "
            "Make room there, or choose another folder."
        ) from error


@contextmanager
def publish(folder: str | Path, manifest: Mapping[str, Any] | None = None) -> Iterator[Path]:
    """Yield an empty staging folder, and move its files into `folder` if the block succeeds.

    A record goes in last, so a folder that has one is complete. It holds `manifest`, whose `kind`
    is by default the command's name, and says how the files were made. Outside a command, no
    manifest means no record.

    Files that would be replaced, and the rest of their run, are moved to `folder/earlier/N`. That
    is refused if the command has read them, or if the manifest says that this is an `example`
    and they are not.
    """
    folder, undertaking = Path(folder), provenance.current()
    if undertaking is not None:
        manifest = {"kind": undertaking.name, **(manifest or {})}
    check_writable(folder)
    with writing_to(folder), scratch_in(folder) as scratch:
        staging = Path(scratch, "new")
        staging.mkdir()
        yield staging
        names = sorted(path.name for path in staging.iterdir())
        if manifest is not None:
            _write_record(Path(scratch, MANIFEST), staging, names, manifest)
        new = _Record(folder / MANIFEST, {**(manifest or {}), "files": names})
        with _locked(folder):
            displaced = _displaced(folder, new)
            _check_spared(folder, displaced, new)
            _set_aside(folder, displaced, Path(scratch, "old"))
            for name in names:
                (staging / name).replace(folder / name)
            if manifest is not None:
                Path(scratch, MANIFEST).replace(_free_place(folder, new))


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """A hidden folder for files that are not yet whole. Any that a killed run left are cleared."""
    folder.mkdir(parents=True, exist_ok=True)
    clear_leftovers(folder)
    with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=folder) as name, _locked(Path(name)):
        yield Path(name)


def clear_leftovers(folder: Path) -> None:
    """Remove the scratch folders that no living process holds."""
    from filelock import FileLock

    for scratch in folder.glob(f"{_SCRATCH}*"):
        with suppress(OSError, NotImplementedError):  # It is held, or the disk has no locks.
            # Its maker takes the lock before it writes anything else there.
            is_new = time.time() - scratch.stat().st_mtime < _SECONDS_FOR_LOCK
            if is_new and {path.name for path in scratch.iterdir()} <= {_LOCK}:
                continue
            with FileLock(scratch / _LOCK, timeout=0):
                pass
            shutil.rmtree(scratch)


def is_record(path: Path) -> bool:
    """Whether a file is one of the records that `publish` writes."""
    return path.name == MANIFEST or path.match("run-*.json")


@dataclass(frozen=True)
class _Record:
    path: Path
    content: Mapping[str, Any]

    @property
    def kind(self) -> str:
        return str(self.content.get("kind", "tables"))

    @property
    def files(self) -> set[str]:
        return {Path(name).name for name in self.content["files"]}

    @property
    def is_whole(self) -> bool:
        """Whether its files reopen as one result, and so must stay together."""
        return any(name.endswith(".nc") for name in self.files)

    @property
    def second_place(self) -> Path:
        """Where the record goes if another holds run.json."""
        return self.path.with_name(f"run-{'-'.join(Path(self.kind).name.split())}.json")


def _records(folder: Path) -> list[_Record]:
    found = []
    for path in sorted(filter(is_record, folder.glob("run*.json"))):
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = _Record(path, json.loads(path.read_text(encoding="utf-8-sig")))
            found += [record] if record.files or record.kind else []
    return found


def _write_record(path: Path, staging: Path, names: list[str], manifest: Mapping[str, Any]) -> None:
    checksums = {name: _checksum(staging / name) for name in names}
    head = {"format": FORMAT, "kind": manifest.get("kind", "tables"), **provenance.describe()}
    record = {**head, "files": names, "checksums": checksums, **manifest}
    lines = (f"{json.dumps(k)}: {json.dumps(v, allow_nan=False)}" for k, v in record.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _displaced(folder: Path, new: _Record) -> list[Path]:
    """What must make way: files of the same names, and the runs that `new` succeeds or breaks."""
    names, records = new.files, _records(folder)
    for old in records:
        is_broken = new.is_whole or bool(old.files & new.files - {REPORT})
        if old.is_whole and is_broken:
            names |= {old.path.name, *old.files}
        elif "kind" in new.content and old.kind == new.kind:
            names |= {old.path.name, *(name for name in old.files if not _was_read(folder / name))}
    if "kind" in new.content:
        names |= {MANIFEST, new.second_place.name} - {old.path.name for old in records}
    return [folder / name for name in sorted(names) if (folder / name).is_file()]


def _was_read(path: Path) -> bool:
    undertaking = provenance.current()
    return undertaking is not None and path.resolve() in undertaking.sources


def _check_spared(folder: Path, displaced: list[Path], new: _Record) -> None:
    remedy = f"Name another folder, such as {folder / 'new'}."
    if inputs := [path.name for path in displaced if _was_read(path)]:
        raise InputError(
            f"The results would displace this command's own input in {folder}: "
            f"{some_of(inputs)}. {remedy}"
        )
    if new.content.get("example"):
        made_up: dict[str, str] = {}
        for old in (old for old in _records(folder) if old.content.get("example")):
            made_up |= {old.path.name: _checksum(old.path), **old.content.get("checksums", {})}
        if real := [path.name for path in displaced if made_up.get(path.name) != _checksum(path)]:
            raise InputError(
                f"Results from example data would displace {some_of(real)} in {folder}. "
                f"Give your own data. Or: {remedy}"
            )


def _set_aside(folder: Path, displaced: list[Path], scratch: Path) -> None:
    """Move the files to the next free `earlier/N`, all or none, and say so."""
    if not displaced:
        return
    scratch.mkdir()
    for path in displaced:
        try:
            os.link(path, scratch / path.name)
        except OSError:
            shutil.copy2(path, scratch / path.name)
    (folder / EARLIER).mkdir(exist_ok=True)
    places = (folder / EARLIER / str(number) for number in count(1))
    place = next(each for each in places if not each.exists())
    scratch.rename(place)
    for path in sorted(displaced, key=lambda path: not is_record(path)):
        path.unlink()
    names = some_of((path.name for path in displaced), most=8)
    print(f"Moved to {place}, to make way for the new files: {names}.", file=sys.stderr)


def _free_place(folder: Path, new: _Record) -> Path:
    """Tables from several commands can share a folder. A run that reopens always has run.json."""
    holder = next((old for old in _records(folder) if old.path.name == MANIFEST), None)
    if holder is not None and not new.is_whole:
        return new.second_place
    if holder is not None:
        holder.path.replace(holder.second_place)
    return new.path


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """One writer at a time. Some network disks have no locks, which must not cost the results."""
    from filelock import FileLock

    with ExitStack() as held:
        with suppress(OSError, NotImplementedError):
            held.enter_context(FileLock(folder / _LOCK, timeout=_SECONDS_FOR_LOCK))
        yield
