"""herring-jax beside TMB and numpyro's default NUTS: `make bench`.

It writes the figures in docs/performance.md, and the ratios to bench.csv. Use an idle machine.
"""

import argparse
import json
import platform
import re
import shutil
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import herring_jax as hj
from experiments.benchmark.processes import run_measured
from experiments.benchmark.tmb import run_tmb
from experiments.validation_page import markdown_table, write_section
from herring_jax.assessment.assessing import plan
from herring_jax.execution.batching import cores

ROOT = Path(__file__).resolve().parents[2]
MODELS = {"EASM": "easm-2", "NASM": "nasm-3"}
SAME_OBJECTIVE = 1e-6
_HEADINGS = {name: name.capitalize() for name in ("work", "peer", "ratio", "target", "met")}


class Bench:
    def __init__(self, scratch: Path, repeats: int) -> None:
        self.scratch, self.repeats = scratch, repeats
        files = sorted((ROOT.parent / "shared" / "dfo2020").glob("*.dat"))
        self.data = [*map(str, files)] or ["bc1991"]
        self.data_name = "DFO's five stocks, 1951–2020" if files else "`bc1991`"

    def ours(self, work: str, model: str, number: int = 0, cache: str = "kept") -> dict[str, Any]:
        """One measurement in a new process. A new `cache` name starts with nothing compiled."""
        print(f"{work} {model} ...", flush=True)
        command = [sys.executable, "-m", "experiments.benchmark.ours", work, model, number]
        done = run_measured([*command, *self.data], ROOT, HERRING_CACHE=str(self.scratch / cache))
        found = json.loads(done.output.splitlines()[-1])
        return found | {"seconds": done.seconds, "peak_mb": done.peak_mb}

    def against_tmb(self) -> tuple[list[dict[str, Any]], str]:
        stocks = sorted(hj.load(*self.data), key=lambda stock: stock.name != "SOG")
        first, steady, tmb, rows = {}, {}, {}, []
        for label, name in MODELS.items():
            first[label] = self.ours("first", name)
            again = self.ours("first", name)
            steady[label] = self.ours("steady", name, self.repeats)
            print(f"TMB {name} ...", flush=True)
            peer = run_tmb(plan(stocks, [hj.load_model(name)]), self.scratch, self.repeats)
            tmb[label], mine = peer, first[label]
            gap = np.abs(peer["objective"] - mine["objective"]).max()
            if gap > SAME_OBJECTIVE or max(*peer["max_gradient"], *mine["max_gradient"]) >= 1e-4:
                sys.exit(f"{name}: the two sides did not reach the same optimum:\n{peer}\n{mine}")
            errors = np.abs(peer["last_error"] - mine["last_error"]).max()
            rows.append(
                {
                    "Model": name,
                    "First run": f"{mine['seconds']:.1f} s, {mine['peak_mb']:,.0f} MB",
                    "Second process": f"{again['seconds']:.1f} s, {again['peak_mb']:,.0f} MB",
                    "TMB's first run": f"{peer['first'][0]:.1f} s, {peer['peak_mb']:,.0f} MB",
                    "Largest gap in objective": f"{gap:.0e}",
                    "In the last year's log SE": f"{errors:.0e}",
                }
            )
        self.tmb_version = ".".join(str(int(part)) for part in tmb["EASM"]["version"])
        easm, nasm = steady["EASM"], steady["NASM"]
        ratios = [
            row("EASM gradient, against TMB's gr", easm["gradient"], tmb["EASM"]["gradient"], 5),
            row("EASM converged fit, against TMB", easm["fit"], tmb["EASM"]["fit"], 10),
            row("EASM fit with standard errors", easm["fit"], tmb["EASM"]["errors"], 8),
            row("NASM fit with standard errors", nasm["fit"], tmb["NASM"]["errors"], 4),
            row(
                "First five-stock result with nothing compiled, against TMB with its compiling",
                [first["EASM"]["seconds"]],
                tmb["EASM"]["first"],
                2,
            ),
        ]
        return ratios, markdown_table(pd.DataFrame(rows))

    def against_default_nuts(self) -> dict[str, Any]:
        ours, peer = (self.ours(work, "easm-2", cache=work) for work in ("nuts", "default_nuts"))
        texts = [
            f"ESS {s['ess']:,.0f} in {s['seconds']:.0f} s, R-hat {s['rhat']:.2f}"
            for s in (ours, peer)
        ]
        return {
            "work": "Smallest ESS per second, against numpyro's default NUTS",
            "herring-jax": texts[0],
            "peer": texts[1],
            "ratio": (ours["ess"] / ours["seconds"]) / (peer["ess"] / peer["seconds"]),
            "target": 50,
        }

    def scaling(self) -> str:
        rows = []
        for count in (1, 10):
            found = self.ours("copies", "easm-2", count)
            rows.append(
                (f"`hj.fit` on {5 * count} stocks", "", spread(found["fit"]), found["peak_mb"])
            )
        for times in (1, 10):
            found = self.ours("lengthened", "easm-2", times)
            label = f"One stock of {found['years']} years" + ", not converged" * (
                not found["converged"]
            )
            rows.append((label, spread(found["gradient"]), spread(found["fit"]), found["peak_mb"]))
        columns = ["easm-2", "Gradient", "Fit", "Peak MB"]
        return markdown_table(pd.DataFrame(rows, columns=columns), ",.0f")

    def commands(self) -> str:
        runs = [("`herring --help`", ["--help"], 5)]
        runs += [
            (f"`herring assess`, {when}", ["assess"], n) for when, n in (("first", 1), ("again", 3))
        ]
        runs += [
            ("`herring sample --model nasm-3`, fit compiled", ["sample", "--model", "nasm-3"], 1)
        ]
        rows, cache = [], str(self.scratch / "commands")
        for label, arguments, repeats in runs:
            print(f"{label} ...", flush=True)
            command = [sys.executable, "-m", "herring_jax", *arguments]
            done = [
                run_measured(command, self.scratch, HERRING_CACHE=cache) for _ in range(repeats)
            ]
            rows.append((label, spread([d.seconds for d in done]), max(d.peak_mb for d in done)))
        table = pd.DataFrame(rows, columns=["Command, on `bc1991`", "Time", "Peak MB"])
        return markdown_table(table, ",.0f")


def spread(seconds: Any) -> str:
    """The median, and the range if there are several."""
    unit, factor = ("µs", 1e6) if np.median(seconds) < 0.01 else ("s", 1.0)
    middle, least, most = (
        f"{float(f'{factor * f(seconds):.3g}'):g}" for f in (np.median, min, max)
    )  # type: ignore[operator]
    return f"{middle} {unit}" + (f" ({least}–{most})" if len(seconds) > 1 else "")


def row(work: str, ours: Any, peer: Any, target: int) -> dict[str, Any]:
    ratio = float(np.median(peer) / np.median(ours))
    texts = {"herring-jax": spread(ours), "peer": spread(peer)}
    return {"work": work, **texts, "ratio": ratio, "target": target}


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{cores()} cores of {named[1] if named else platform.machine()}, no GPU"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--page", type=Path, default=ROOT / "docs" / "performance.md")
    options = parser.parse_args()
    if not shutil.which("Rscript"):
        sys.exit("TMB is needed. On Debian: apt-get install r-cran-tmb r-cran-rcppeigen r-base-dev")

    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), options.repeats)
        rows, first_runs = bench.against_tmb()
        ratios = pd.DataFrame([*rows, bench.against_default_nuts()])
        ratios[["work", "ratio", "target"]].round(2).to_csv(ROOT / "bench.csv", index=False)
        shown = ratios.assign(met=ratios["ratio"] >= ratios["target"])
        packages = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpyro"))
        text = "\n\n".join(
            [
                f"Measured on {machine()}, with Python {platform.python_version()}, {packages} and "
                f"TMB {bench.tmb_version}, on {bench.data_name}. Times: median (range).",
                markdown_table(shown.rename(columns=_HEADINGS), ".1f"),
                "Five stocks from the start of a process to standard errors, with peak memory:",
                first_runs,
                "Ten times the stocks, and ten times the years:",
                bench.scaling(),
                "Whole commands, with their output written:",
                bench.commands(),
            ]
        )
    write_section("benchmark", text, options.page)
    print(text)


if __name__ == "__main__":
    main()
