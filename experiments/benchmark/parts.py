"""The parts of the benchmark. Each yields its rows as soon as they are measured."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import herring_jax as hj
from experiments.benchmark.bench import ROOT, Bench, Found, Rows, printed
from experiments.benchmark.effects import examples, large, many
from experiments.benchmark.posteriors import ensemble, iscam, samplers
from experiments.benchmark.processes import Measured, run_measured
from experiments.benchmark.results import Figure, Line, process, speed, spread
from experiments.benchmark.tmb import Template
from herring_jax.assessment.fit_tasks import plan
from herring_jax.execution.machine import cores
from herring_jax.inference.optimum.joint_mode import GRADIENT_TOLERANCE

_SAME_CATCH = 0.25
"""Two releases draw other random numbers, so their mean catches differ by chance."""
SAME_OBJECTIVE = 1e-6
SAME_MARGINAL = 1e-7


def template(bench: Bench, model: str) -> Template:
    stocks = sorted(hj.load(*bench.data, stocks=bench.stocks), key=lambda stock: stock.name)
    tasks, level = plan(stocks, [hj.load_model(model)]), "O0" if bench.smoke else "O2"
    return Template(tasks, bench.build / level / tasks[0].model.family, level)


def _agreement(model: str, ours: Found, peer: Found, limit: float) -> tuple[list[Any], str]:
    """The rows on agreement; and what is wrong, unless both sides reached the same optimum."""
    gap, errors = (float(abs(peer[name] - ours[name]).max()) for name in ("objective", "log_se"))
    steepest = np.max([*peer["max_gradient"], *ours["max_gradient"]])
    fault = ""
    if not (gap <= limit and steepest < GRADIENT_TOLERANCE):
        fault = f"not the same optimum: objectives {gap:.0e} apart, gradient {steepest:.0e}"
    cells = {
        "Model": model,
        "Gap in the objective": f"{gap:.0e}",
        "Gap in the standard error of log spawning biomass": f"{errors:.0e}",
    }
    return [Line("agreement", cells), Figure(f"{model}-gap", errors)], fault


def _command(label: str, runs: Sequence[Measured]) -> Line:
    return process(label, [run.seconds for run in runs], max(run.peak_mb for run in runs))


def templates(bench: Bench) -> Rows:
    """Compile TMB's templates side by side, unless they are in the build folder."""
    both = [template(bench, model) for model in ("easm-2", "nasm-3")]
    with ThreadPoolExecutor(cores()) as pool:
        list(pool.map(lambda each: each.run("compile"), both))
    yield from ()


def _against_tmb(bench: Bench, model: str, repeats: int, limit: float) -> Rows:
    tmb = template(bench, model)
    tmb.run("compile")
    ours, peer = bench.script("ours", "fits", model, repeats), tmb.run("fit", repeats)
    rows, fault = _agreement(model, ours, peer, limit)
    found = speed(model, ours["times"], peer["times"], fault)
    yield replace(found, ours=f"{found.ours}; from one start, {spread(ours['one_start'])}")
    yield from rows


def easm(bench: Bench) -> Rows:
    """easm-2 against TMB."""
    return _against_tmb(bench, "easm-2", bench.repeats, SAME_OBJECTIVE)


def nasm(bench: Bench) -> Rows:
    """nasm-3 against TMB."""
    return _against_tmb(bench, "nasm-3", bench.repeats, SAME_OBJECTIVE)


def laplace(bench: Bench) -> Rows:
    """nasm-ss against TMB's Laplace approximation."""
    return _against_tmb(bench, "nasm-ss", 1, SAME_MARGINAL)


def assess(bench: Bench) -> Rows:
    """The first `herring assess` against the released commit's, and the second."""
    arguments = ["assess", *["--stock", "SOG", "--model", "easm-2"] * bench.smoke]
    first = bench.herring(*arguments, **bench.cache("assess"))
    released = bench.herring(*arguments, source=bench.released_source(), **bench.cache("released"))
    yield speed("assess", [first.seconds], [released.seconds])
    again = bench.herring(*arguments, **bench.cache("assess"))
    yield _command("`herring --help`", [bench.herring("--help") for _ in range(3)])
    yield _command("`herring assess`, first", [first])
    yield _command("`herring assess`, again", [again])
    yield Figure("memory", again.peak_mb / 1024)


def years(bench: Bench) -> Rows:
    """Ten times the years of easm-2."""
    times = 2 if bench.smoke else 10
    short, long = (bench.script("ours", "lengthened", "easm-2", each) for each in (1, times))
    fault = "" if short["converged"] and long["converged"] else "a fit did not converge"
    ratio = float(np.median(long["times"]) / np.median(short["times"]))
    told = [f"{run['years']} years: {spread(run['times'])}" for run in (long, short)]
    yield Figure("years", ratio, told[0], told[1], fault)


def loop(bench: Bench) -> Rows:
    """The closed loop, with refits and in quick mode, against the released commit's."""
    script = Path(__file__).with_name("closed_loop.py")
    arguments = [script, bench.scratch / "posterior", 0.1 if bench.smoke else 1]
    released = bench.python(*arguments, source=bench.released_source(), **bench.cache("released"))
    sides = [printed(run) for run in (bench.python(*arguments), released)]
    for mode in ("refits", "quick"):
        ours, theirs = (side[mode] for side in sides)
        gap = abs(ours["mean_catch_t"] / theirs["mean_catch_t"] - 1)
        fault = "" if gap < _SAME_CATCH or bench.smoke else f"the mean catches are {gap:.0%} apart"
        if not ours["converged"]:
            fault = "our loop failed its checks"
        told = [f"{run['quotas']:,} quotas in {spread([run['seconds']])}" for run in (ours, theirs)]
        yield Figure(mode, theirs["seconds"] / ours["seconds"], told[0], told[1], fault)


def test(bench: Bench) -> Rows:
    """The time of `make test`."""
    yield Figure("test", run_measured(["make", "test", "ARGS="], ROOT).seconds / 60)


def ci(bench: Bench) -> Rows:
    """The time of `.ci/run`."""
    yield Figure("ci", run_measured([ROOT / ".ci" / "run"], ROOT, MAKEFLAGS="").seconds / 60)


Part = Callable[[Bench], Rows]
USUAL: list[Part] = [templates, easm, nasm, laplace, years, samplers, assess, loop, iscam, ensemble]
USUAL += [examples, many, large]
ON_REQUEST: list[Part] = [test, ci]
