"""Finding an iSCAM data file, and the control and projection files that go with it."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from herring_jax.data.names import check_stock_count
from herring_jax.errors import InputError
from herring_jax.files import raw_rows
from herring_jax.files.named_tables import Origin

NUMBER = re.compile(r"[+-]?(?:[0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})(?:[eE][+-]?0?[0-9]{1,2})?")


class IscamFiles(NamedTuple):
    """The three files of one model. Only the first must exist."""

    data: Path
    ctl: Path | None
    pfc: Path | None

    def companions(self) -> dict[str, Any]:
        """The numbers of the control and projection files, which only the model `iscam` reads."""
        return {"ctl": _numbers(self.ctl), "pfc": _numbers(self.pfc)}


def of_file(path: Path) -> IscamFiles:
    """The files of a data file, or those that a model folder's `iscam.dat` lists."""
    if listed := _listed(path):
        if (data := _beside(path, listed[".dat"])) is None:
            raise InputError(
                f"{path} lists {listed['.dat']}, which is not beside it. Add that file."
            )
        ctl, pfc = (listed.get(suffix, data.stem + suffix) for suffix in (".ctl", ".pfc"))
        return IscamFiles(data, _beside(path, ctl), _beside(path, pfc))
    index = _beside(path, "iscam.dat")
    if index and _listed(index).get(".dat", "").lower() == path.name.lower():
        return of_file(index)
    return IscamFiles(path, _beside(path, f"{path.stem}.ctl"), _beside(path, f"{path.stem}.pfc"))


def of_folder(folder: Path) -> list[IscamFiles]:
    """The model of a folder with `iscam.dat`, or else one for each data file."""
    files = sorted(p for p in folder.iterdir() if p.is_file() and p.name[0] not in ".~")
    data = [path for path in files if path.suffix.lower() == ".dat"]
    lists = [path for path in data if path.name.lower() == "iscam.dat" and _listed(path)]
    check_stock_count(len(data) or 1)
    return [of_file(path) for path in lists or data]


def not_iscams(files: list[Origin], models: list[IscamFiles]) -> list[Origin]:
    """The files that are neither read with `models` nor left there by the iSCAM program."""
    read = {model.data.name for model in models}
    made = r"(iscam|admodel|fmin|variance|eigv|sims)([._].*)?|.*\.(ctl|pfc|psc|par|rep|log|bat)"
    return [f for f in files if f.label not in read and not re.fullmatch(made, f.label.lower())]


def _listed(path: Path) -> dict[str, str]:
    """The file names in a list of them, by suffix; nothing for any other file."""
    try:
        if path.stat().st_size > 10_000:
            return {}
        text = raw_rows.read_text(path)[0]
    except (InputError, OSError):
        return {}
    lines = (line.partition("#")[0] for line in text.split("\n"))
    names = [re.split(r"[/\\]", word)[-1] for line in lines for word in line.split()]
    listed = {name[-4:].lower(): name for name in reversed(names)}
    return listed if names and names[0].lower().endswith(".dat") else {}


def _beside(path: Path, name: str) -> Path | None:
    """The file of that name in the same folder, in any letter case."""
    names = os.listdir(path.parent)  # noqa: PTH208 (a thousand paths for each of a thousand files)
    found = sorted(other for other in names if other.lower() == name.lower())
    return path.parent / (name if name in found else found[0]) if found else None


def _numbers(path: Path | None) -> dict[str, Any] | None:
    """All the numbers up to anything that is not one, which `problem` then describes."""
    if path is None:
        return None
    found: dict[str, Any] = {"file": path.name, "numbers": [], "lines": [], "problem": None}
    try:
        for line, word in words_of(raw_rows.read_text(path)[0]):
            if not NUMBER.fullmatch(word):
                return found | {"problem": f"{path.name}, line {line}: {word[:40]!r} is no number."}
            found["numbers"].append(float(word))
            found["lines"].append(line)
    except InputError as error:
        found["problem"] = str(error).replace(str(path), path.name)
    return found


def words_of(text: str) -> Iterator[tuple[int, str]]:
    """What stands between spaces and commas outside comments, each with its line."""
    for number, line in enumerate(text.split("\n"), 1):
        for word in re.finditer(r"[^\s,]+", line.partition("#")[0]):
            yield number, word[0]
