"""The parts of the benchmark that fit models with random effects by `hj.estimate`."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.benchmark.bench import Bench, Found, Rows
from experiments.benchmark.effects_work import SUITE, grouped_sets
from experiments.benchmark.results import Figure, Line, speed, spread
from experiments.benchmark.tmb import run_r
from herring_jax.execution.machine import cores

EXAMPLES = ("sam", "ar1xar1", "orange_big", "spde")
"""Those of TMB's that have over 500 random effects."""
SAME_OBJECTIVE = 1e-4
"""`nlminb` stops at a relative change of 1e-10, and the largest objective is near 100,000."""
_HERE = Path(__file__).parent


def _disagreement(ours: Found, peer: Found) -> str:
    gap = abs(peer["objective"] - ours["objective"]).max()
    if not ours["converged"]:
        return "a fit did not converge"
    return "" if gap < SAME_OBJECTIVE else f"not the same optimum: objectives {gap:.0e} apart"


def examples(bench: Bench) -> Rows:
    """TMB's own examples, compiled and from nothing."""
    folder = shutil.copytree(
        SUITE / "tmb", bench.scratch / "examples", copy_function=shutil.copyfile
    )
    folder.chmod(0o700)
    compiled, first, faults = [], [], []
    for name in EXAMPLES[:1] if bench.smoke else EXAMPLES:
        ours = bench.script("effects_work", "example", name, bench.repeats, **bench.cache(name))
        peer = run_r("tmb_example.R", folder, name, bench.repeats, "O0" if bench.smoke else "O2")
        # From nothing is the whole less the fits after its first.
        our_first = ours["seconds"] - sum(ours["times"])
        peer_first = peer["seconds"] - sum(peer["times"][1:])
        compiled.append(np.median(peer["times"]) / np.median(ours["times"]))
        first.append(peer_first / our_first)
        if fault := _disagreement(ours, peer):
            faults.append(f"{name}: {fault}")
        cells = {
            "Example": f"`{name}`",
            "herring-jax, compiled": spread(ours["times"]),
            "TMB, compiled": spread(peer["times"]),
            "herring-jax, from nothing": spread([our_first]),
            "TMB, from nothing": spread([peer_first]),
        }
        yield Line("examples", cells)
    fault = "; ".join(faults)
    yield Figure("effects", float(np.exp(np.log(compiled).mean())), fault=fault)
    yield Figure("effects-least", float(min(compiled)), fault=fault)
    yield Figure("effects-first", float(np.exp(np.log(first).mean())), fault=fault)


def many(bench: Bench) -> Rows:
    """1,000 small mixed models, against a loop of TMB fits on all cores."""
    count, folder = 20 if bench.smoke else 1000, bench.build / "grouped"
    folder.mkdir(exist_ok=True)
    shutil.copy2(_HERE / "grouped.cpp", folder)
    sets = [pd.DataFrame(each).assign(set=n) for n, each in enumerate(grouped_sets(count))]
    pd.concat(sets).to_csv(folder / "grouped.csv", index=False)
    ours = bench.script("effects_work", "grouped", count, bench.repeats)
    peer = run_r("grouped.R", folder, cores(), 1)
    yield speed("many", ours["times"], peer["times"], _disagreement(ours, peer))


def large(bench: Bench) -> Rows:
    """Ten times the effects of a state-space model."""
    sizes = (100, 1000) if bench.smoke else (10_000, 100_000)
    short, long = runs = [bench.script("effects_work", "counts", n, bench.repeats) for n in sizes]
    fault = "" if short["converged"] and long["converged"] else "a fit did not converge"
    times = [f"{n:,} effects: {spread(run['times'])}" for n, run in zip(sizes, runs, strict=True)]
    ratio = float(np.median(long["times"]) / np.median(short["times"]))
    yield Figure("effects-time", ratio, times[1], times[0], fault)
    memory = [f"{run['peak_mb']:,.0f} MB" for run in runs]
    yield Figure("effects-memory", long["peak_mb"] / short["peak_mb"], memory[1], memory[0], fault)
