"""herring-jax beside TMB and numpyro's NUTS: `make bench`. Use an idle machine.

It writes the ratios to bench.csv as they are measured. docs/performance.md has the method.
"""

import argparse
import platform
import re
import shutil
import sys
import tempfile
import time
import traceback
from importlib.metadata import version
from pathlib import Path

import herring_jax as hj
from experiments.benchmark.bench import ROOT, SHARED, Bench
from experiments.benchmark.parts import ON_REQUEST, USUAL
from experiments.benchmark.results import RELEASED, Results
from experiments.benchmark.tmb import tmb_version
from experiments.validation_page import write_section
from herring_jax.execution.machine import cores

PARTS = {part.__name__: part for part in (*USUAL, *ON_REQUEST)}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="parts:\n" + "\n".join(f"  {name:9} {part.__doc__}" for name, part in PARTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    merging = "run these parts, if any, and keep the other parts' earlier results"
    add("--only", nargs="*", action="extend", choices=PARTS, metavar="PART", help=merging)
    add("--write-docs", action="store_true", help="put the figures in docs/performance.md")
    add("--repeats", type=int, default=3, choices=range(1, 100), metavar="N")
    add("--released", type=Path, help=f"a checkout of {RELEASED}; by default, made with git")
    kept = "the folder for results.json, and for compiled code whose compiling is not timed"
    add("--build", type=Path, default=ROOT / "build" / "benchmark", help=kept)
    add("--smoke", action="store_true", help="only check that it runs; writes to --build alone")
    options = parser.parse_args()
    if options.smoke and options.write_docs:
        parser.error("the figures of --smoke are not fit for the docs")
    if not shutil.which("Rscript"):
        print(
            "The parts that run TMB will fail. On Debian: "
            "apt-get install r-cran-tmb r-cran-rcppeigen r-base-dev"
        )
    return options


def conditions(data_name: str) -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    packages = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpyro"))
    tmb = f" and TMB {tmb_version()}" if shutil.which("Rscript") else ""
    return (
        f"Measured on {cores()} cores of {named[1] if named else platform.machine()}, no GPU, with "
        f"Python {platform.python_version()}, {packages}{tmb}, on {data_name}. "
        "`herring assess` ran on `bc1991`. Times: median (range)."
    )


def main() -> int:
    options, failed = parse(), []
    build, smoke = options.build.resolve(), options.smoke
    build.mkdir(parents=True, exist_ok=True)
    files = [] if smoke else sorted((SHARED / "dfo2020").glob("*.dat"))
    data = [*map(str, files)] or ["bc1991"]
    stocks = ["SOG"] if smoke else sorted(stock.name for stock in hj.load(*data))
    results = Results(
        build / ("smoke.json" if smoke else "results.json"),
        build / "smoke.csv" if smoke else ROOT / "bench.csv",
        resume=options.only is not None,
    )
    with tempfile.TemporaryDirectory() as scratch:
        repeats = 1 if smoke else options.repeats
        bench = Bench(data, stocks, build, Path(scratch), repeats, options.released, smoke)
        for part in USUAL if options.only is None else map(PARTS.__getitem__, options.only):
            name, began = part.__name__, time.perf_counter()
            print(f"{name} ...", flush=True)
            results.begin(name)
            try:
                for found in part(bench):
                    results.add(name, found)
                    print(f"  {found}", flush=True)
                    failed += [name] if getattr(found, "fault", "") else []
            except Exception:  # The other parts are still worth having.
                traceback.print_exc()
                failed.append(name)
            print(f"{name} took {time.perf_counter() - began:.0f} s", flush=True)

    data_name = "DFO's five stocks, 1951–2020" if files else "`bc1991`"
    text = f"{conditions(data_name)}\n\n{results.markdown()}"
    if options.write_docs:
        write_section("benchmark", text, ROOT / "docs" / "performance.md")
    verdicts = results.ratios().drop(columns=["herring_jax", "peer"])
    print(text, verdicts.to_string(index=False, float_format="{:.3g}".format), sep="\n\n")
    if failed:
        print("These parts failed. To run them again: --only", *dict.fromkeys(failed))
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
