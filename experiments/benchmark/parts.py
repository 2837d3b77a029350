"""The parts of the benchmark. Each yields its rows as soon as they are measured."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import herring_jax as hj
from experiments.benchmark.bench import ROOT, Bench, Found, Rows
from experiments.benchmark.posteriors import ensemble, iscam, samplers
from experiments.benchmark.processes import Measured, run_measured
from experiments.benchmark.results import Figure, Line, process, speed, spread
from experiments.benchmark.tmb import Template
from herring_jax.assessment.fit_tasks import plan
from herring_jax.inference.optimum.optimise import GRADIENT_TOLERANCE

SAME_OBJECTIVE = 1e-6
SAME_MARGINAL = 1e-4
"""Our log determinant rests on differences of the gradient, where TMB's is exact."""


def template(bench: Bench, model: str, *, fresh: bool = False) -> Template:
    stocks = sorted(hj.load(*bench.data, stocks=bench.stocks), key=lambda stock: stock.name)
    tasks, level = plan(stocks, [hj.load_model(model)]), "O0" if bench.smoke else "O2"
    home = bench.scratch if fresh and not bench.smoke else bench.build
    return Template(tasks, home / level / tasks[0].model.family, level)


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


def first(bench: Bench) -> Rows:
    """easm-2 against TMB, in a first process and in a second."""
    tmb, cache, repeats = template(bench, "easm-2", fresh=True), bench.cache("easm"), bench.repeats
    for when, count in (("first", 1), ("second", repeats)):
        pairs = [
            (bench.script("user_fit", "easm-2", **cache), tmb.run("errors")) for _ in range(count)
        ]
        _, fault = _agreement("easm-2", *pairs[0], SAME_OBJECTIVE)
        sides = dict(zip(("herring-jax", "TMB"), zip(*pairs, strict=True), strict=True))
        seconds = {side: [run["seconds"] for run in runs] for side, runs in sides.items()}
        yield speed(when, seconds["herring-jax"], seconds["TMB"], fault)
        for side, runs in sides.items():
            label = f"Five `easm-2` fits with errors, {side}'s {when} process"
            yield process(label, seconds[side], max(run["peak_mb"] for run in runs))


def _against_tmb(bench: Bench, model: str, repeats: int, limit: float) -> Rows:
    tmb = template(bench, model)
    tmb.run("compile")
    ours, peer = bench.script("ours", "fits", model, repeats), tmb.run("errors", repeats)
    rows, fault = _agreement(model, ours, peer, limit)
    yield speed(model, ours["times"], peer["times"], fault)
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
    ours, released = [], []
    for turn in range(bench.repeats):  # In turn, so that a slow spell of the machine meets both.
        cache, theirs = bench.cache(f"assess-{turn}"), bench.cache(f"released-{turn}")
        ours.append(bench.herring(*arguments, **cache))
        released.append(bench.herring(*arguments, source=bench.released_source(), **theirs))
    yield speed("assess", [run.seconds for run in ours], [run.seconds for run in released])
    again = [bench.herring(*arguments, **cache) for _ in range(bench.repeats)]
    yield _command("`herring --help`", [bench.herring("--help") for _ in range(3)])
    yield _command("`herring assess`, first", ours)
    yield _command("`herring assess`, again", again)
    yield Figure("memory", max(run.peak_mb for run in again) / 1024)


def scaling(bench: Bench) -> Rows:
    """Ten times the years, and ten times the stocks."""
    times = 2 if bench.smoke else 10

    def line(label: str, seconds: Sequence[float]) -> Line:
        return Line("scaling", {"easm-2": label, "Fit with errors": spread(seconds)})

    short, long = (bench.script("ours", "lengthened", "easm-2", each) for each in (1, times))
    fault = "" if short["converged"] and long["converged"] else "a fit did not converge"
    yield Figure("years", float(np.median(long["times"]) / np.median(short["times"])), fault=fault)
    for run in (short, long):
        label = f"One stock of {run['years']} years, in {run['peak_mb']:,.0f} MB"
        yield line(label + ", not converged" * (not run["converged"]), run["times"])
    found = bench.script("ours", "copies", "easm-2", times)
    yield line("`hj.fit` on five stocks", found["few"])
    yield line(f"`hj.fit` on {times} copies of each", found["many"])


def test(bench: Bench) -> Rows:
    """The time of `make test`."""
    yield Figure("test", run_measured(["make", "test", "ARGS="], ROOT).seconds / 60)


def ci(bench: Bench) -> Rows:
    """The time of `.ci/run`."""
    yield Figure("ci", run_measured([ROOT / ".ci" / "run"], ROOT, MAKEFLAGS="").seconds / 60)


Part = Callable[[Bench], Rows]
USUAL: list[Part] = [easm, nasm, laplace, first, scaling, samplers, assess, iscam, ensemble]
ON_REQUEST: list[Part] = [test, ci]
