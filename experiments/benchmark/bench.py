"""What every part of the benchmark is given: the data, folders, and ways to run a process."""

import json
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from experiments.benchmark.processes import Measured, run_measured
from experiments.benchmark.results import RELEASED, Figure, Line

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"

Found = dict[str, Any]
Rows = Iterator[Figure | Line]
"""What a part yields, each as soon as it is measured."""


def printed(done: Measured) -> Found:
    """The last line of JSON that a process printed."""
    return json.loads([line for line in done.output.splitlines() if line[:1] == "{"][-1])


@dataclass(frozen=True)
class Bench:
    data: Sequence[str]
    stocks: Sequence[str]
    build: Path
    """Kept between runs, for what is compiled but not timed."""
    scratch: Path
    repeats: int
    released: Path | None
    smoke: bool

    def cache(self, name: str) -> dict[str, str]:
        """A cache that starts with nothing compiled. Work that is given none has the user's."""
        return {} if self.smoke else {"HERRING_CACHE": str(self.scratch / f"cache-{name}")}

    def script(self, name: str, *arguments: object, **environment: Any) -> Found:
        print(f"  {name}:", *arguments, flush=True)
        command = [sys.executable, "-m", f"experiments.benchmark.{name}", *arguments]
        done = run_measured([*command, ",".join(self.stocks), *self.data], ROOT, **environment)
        return printed(done) | {"seconds": done.seconds, "peak_mb": done.peak_mb}

    def python(self, *arguments: object, source: Any = ROOT, **environment: Any) -> Measured:
        """With the package in `source`. Status 3, a failed check, has done all the work."""
        print("  python", *arguments, flush=True)
        environment["PYTHONPATH"] = str(source)
        command = [sys.executable, "-P", *arguments]
        return run_measured(command, self.scratch, allowed=(0, 3), **environment)

    def herring(self, *arguments: str, **options: Any) -> Measured:
        return self.python("-m", "herring_jax", *arguments, **options)

    def released_source(self) -> Path:
        """A copy of the released commit, in which Python can keep its byte code."""
        folder = self.scratch / "released"
        if folder.exists():
            return folder
        if self.released:
            for name in ("herring_jax", "models"):
                shutil.copytree(self.released / name, folder / name)
            subprocess.run(["chmod", "-R", "u+w", folder], check=True)
        else:
            archive = self.scratch / "released.tar"
            subprocess.run(["git", "archive", "-o", archive, RELEASED], cwd=ROOT, check=True)
            shutil.unpack_archive(archive, folder)
        return folder
