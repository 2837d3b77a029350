"""What has been measured so far, and the three files made from it."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.validation_page import markdown_table

RELEASED = "c766126"
AT_LEAST, AT_MOST = "at least", "at most"
TARGETS: dict[str, tuple[str, str, float]] = {
    "effects": ("TMB's examples with over 500 effects, compiled: geometric mean", AT_LEAST, 2),
    "effects-least": ("The same: the slowest example", AT_LEAST, 1),
    "effects-first": (
        "The same, from nothing compiled, against TMB with its compiling",
        AT_LEAST,
        3,
    ),
    "many": ("1,000 small mixed models, against a loop of TMB fits", AT_LEAST, 10),
    "effects-time": ("Ten times the effects, as a multiple of the time", AT_MOST, 15),
    "effects-memory": ("Ten times the effects, as a multiple of the memory", AT_MOST, 12),
    "nasm-ss": ("nasm-ss with standard errors, against TMB's Laplace", AT_LEAST, 8),
    "easm-2": ("EASM fits with standard errors, against TMB", AT_LEAST, 10),
    "nasm-3": ("NASM fits with standard errors, against TMB", AT_LEAST, 10),
    "years": ("Ten times the years of easm-2, as a multiple of the time", AT_MOST, 15),
    "ess": ("ESS a second, against numpyro's NUTS with the inverse Hessian: compiled", AT_LEAST, 3),
    "ess-first": ("The same, both from nothing compiled", AT_LEAST, 2),
    "iscam": (f"Five iscam posteriors, against {RELEASED}", AT_LEAST, 3),
    "ensemble": ("The five posteriors of siscah-ensemble, in minutes", AT_MOST, 3),
    "assess": (f"First herring assess, against {RELEASED}", AT_LEAST, 1.3),
    "refits": (f"Refits a second in the closed loop, against {RELEASED}", AT_LEAST, 5),
    "quick": (f"The closed loop's quick mode, compiled, against {RELEASED}", AT_LEAST, 100),
    "memory": ("Second herring assess, peak memory in GB", AT_MOST, 1),
    "easm-2-gap": ("Largest gap from TMB's standard errors, easm-2", AT_MOST, 1e-5),
    "nasm-3-gap": ("Largest gap from TMB's standard errors, nasm-3", AT_MOST, 1e-5),
    "nasm-ss-gap": ("Largest gap from TMB's standard errors, nasm-ss", AT_MOST, 1e-5),
    "test": ("make test, in minutes", AT_MOST, 10),
    "ci": (".ci/run, in minutes", AT_MOST, 40),
}
"""The rows of bench.csv."""
_NOT_IN_DOCS = ("memory", "easm-2-gap", "nasm-3-gap", "nasm-ss-gap", "test", "ci")
"""The page's other tables give these, or they are not about a user's work."""

CAPTIONS = {
    "agreement": "How closely the two sides agree, in the worst stock and year:",
    "examples": "TMB's examples, with the errors of all their values:",
    "processes": "Whole processes, with their output written:",
}
"""The other tables of the docs."""


@dataclass(frozen=True)
class Figure:
    """A row of bench.csv. With a `fault` it has no ratio."""

    target: str
    ratio: float
    ours: str = ""
    peer: str = ""
    fault: str = ""


@dataclass(frozen=True)
class Line:
    """A row of one of the other tables."""

    table: str
    cells: dict[str, str]


class Results:
    """Kept by part in a JSON file, so that one part can be measured again."""

    def __init__(self, file: Path, csv: Path, *, resume: bool) -> None:
        self._file, self._csv = file, csv
        self._parts: dict[str, list[dict[str, Any]]] = {}
        if resume and file.exists():
            self._parts = json.loads(file.read_text(encoding="utf-8"))

    def begin(self, part: str) -> None:
        self._parts[part] = []
        self._write()

    def add(self, part: str, found: Figure | Line) -> None:
        self._parts[part].append(asdict(found))
        self._write()

    def _write(self) -> None:
        self._file.write_text(json.dumps(self._parts, indent=1), encoding="utf-8")
        self.ratios().to_csv(self._csv, index=False, float_format="%.4g")

    def _all(self, key: str) -> list[dict[str, Any]]:
        return [found for part in self._parts.values() for found in part if key in found]

    def ratios(self) -> pd.DataFrame:
        """Every target, whether or not it has been measured."""
        figures, rows = {found["target"]: Figure(**found) for found in self._all("target")}, []
        for name, (work, bound, target) in TARGETS.items():
            found = figures.get(name, Figure(name, np.nan, fault="not measured"))
            ratio = np.nan if found.fault else found.ratio
            met = bool(ratio >= target if bound == AT_LEAST else ratio <= target)
            rows.append((work, ratio, target, bound, met, found.ours, found.peer, found.fault))
        columns = ["work", "ratio", "target", "bound", "met", "herring_jax", "peer", "note"]
        return pd.DataFrame(rows, columns=columns)

    def markdown(self) -> str:
        names = {"work": "Work", "herring_jax": "herring-jax", "peer": "Peer", "ratio": "Ratio"}
        compared = self.ratios()[[name not in _NOT_IN_DOCS for name in TARGETS]]
        compared = compared.query("note != 'not measured'")
        target = compared["bound"] + compared["target"].map(" {:g}".format)
        verdict = compared["met"].map({True: "", False: ": **not met**"})
        compared = compared[list(names)].rename(columns=names).assign(Target=target + verdict)
        blocks = [markdown_table(compared, ".3g")]
        for table, caption in CAPTIONS.items():
            rows = [line["cells"] for line in self._all("table") if line["table"] == table]
            if rows:
                blocks += [caption, markdown_table(pd.DataFrame(rows))]
        return "\n\n".join(blocks)


def spread(seconds: Any) -> str:
    """The median, and the range if there are several."""
    unit, factor = ("µs", 1e6) if np.median(seconds) < 0.01 else ("s", 1.0)
    middle, least, most = (
        f"{float(f'{factor * each:.3g}'):g}" for each in np.quantile(seconds, [0.5, 0, 1])
    )
    return f"{middle} {unit}" + (f" ({least}–{most})" if len(seconds) > 1 else "")


def speed(target: str, ours: Any, peer: Any, fault: str = "") -> Figure:
    """How many times as long the peer takes."""
    ratio = float(np.median(peer) / np.median(ours))
    return Figure(target, ratio, spread(ours), spread(peer), fault)


def process(label: str, seconds: Any, peak_mb: float) -> Line:
    """A row of the table of whole processes."""
    cells = {"Process": label, "Time": spread(seconds), "Peak memory": f"{peak_mb:,.0f} MB"}
    return Line("processes", cells)
