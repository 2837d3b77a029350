"""The parts of the benchmark that sample posteriors."""

import numpy as np
import pandas as pd

from experiments.benchmark.bench import SHARED, Bench, Found, Rows
from experiments.benchmark.results import Figure, speed, spread
from herring_jax.execution.machine import cores

_SAME_MEDIAN = 0.3
"""In posterior SDs of log spawning biomass: three times the chance difference at an ESS of 400."""


def _disagreement(ours: Found, theirs: Found) -> str:
    sd = np.log(np.divide(ours["upper_t"], ours["lower_t"])) / (2 * 1.96)
    ratio = np.divide(ours["spawning_biomass_t"], theirs["spawning_biomass_t"])
    gap = abs(np.log(ratio) / sd).max()
    return "" if gap < _SAME_MEDIAN else f"the medians of spawning biomass are {gap:.1f} SDs apart"


def samplers(bench: Bench) -> Rows:
    """Our sampler against numpyro's NUTS with the inverse Hessian, from nothing and compiled."""
    draws = 20 if bench.smoke else 0
    ours = bench.script("samplers", "ours", draws, **bench.cache("ours"))
    devices = {"JAX_NUM_CPU_DEVICES": str(cores())}
    peer = bench.script("samplers", "numpyro", ours["draws"], **bench.cache("numpyro"), **devices)
    fault = _disagreement(ours, peer)
    if not ours["converged"]:
        fault = "our posterior failed its checks"

    def told(run: Found) -> str:
        return f"ESS {run['ess']:,.0f} in {run['seconds']:.3g} s, {run['steps']:.0f} steps a draw"

    for target, when in {"ess-first": "first", "ess": "again"}.items():
        one, other = ours[when], peer[when]
        ratio = (one["ess"] / one["seconds"]) / (other["ess"] / other["seconds"])
        yield Figure(target, ratio, told(one), told(other), "" if bench.smoke else fault)


def _sample(bench: Bench, name: str, *arguments: str, **options: object) -> Found:
    """`herring sample` from nothing compiled."""
    out = bench.scratch / name
    short = ["--draws", "20", "--chains", "2"] * bench.smoke
    run = bench.herring(
        "sample", *arguments, *short, "--out", str(out), **bench.cache(name), **options
    )
    return pd.read_csv(out / "biomass.csv").to_dict("list") | {
        "seconds": run.seconds,
        "converged": bench.smoke or pd.read_csv(out / "sampling.csv")["converged"].all(),
    }


def iscam(bench: Bench) -> Rows:
    """DFO's five iscam posteriors, against the released commit. It needs ../shared/dfo2020."""
    arguments = [str(SHARED / "dfo2020"), "--model", "iscam", *["--stock", "SOG"] * bench.smoke]
    ours = _sample(bench, "iscam", *arguments)
    theirs = _sample(bench, "iscam-released", *arguments, source=bench.released_source())
    fault = "" if bench.smoke else _disagreement(ours, theirs)
    if not ours["converged"]:
        fault = "a posterior failed its checks"
    yield speed("iscam", [ours["seconds"]], [theirs["seconds"]], fault)


def ensemble(bench: Bench) -> Rows:
    """The five posteriors of siscah-ensemble. It needs ../shared/siscah."""
    arguments = [str(SHARED / "siscah"), "--model", "siscah-ensemble", "--last-year", "2023"]
    found = _sample(bench, "ensemble", *arguments)
    fault = "" if found["converged"] else "a posterior failed its checks"
    yield Figure("ensemble", found["seconds"] / 60, spread([found["seconds"]]), fault=fault)
