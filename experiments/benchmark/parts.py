"""The parts of the benchmark. Each yields its rows as soon as they are measured."""

import json
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import herring_jax as hj
from experiments.benchmark.processes import Measured, run_measured
from experiments.benchmark.results import Figure, Line, speed, spread
from experiments.benchmark.tmb import Template
from herring_jax.assessment.assessing import plan
from herring_jax.execution.machine import cores
from herring_jax.inference.optimum.optimise import GRADIENT_TOLERANCE

ROOT = Path(__file__).resolve().parents[2]
RELEASED = "d74f4da"
SAME_OBJECTIVE = 1e-6
SAME_MARGINAL = 1e-4
"""Our log determinant rests on differences of the gradient, where TMB's is exact."""

Found = dict[str, Any]
Rows = Iterator[Figure | Line]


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
        found = json.loads([line for line in done.output.splitlines() if line[:1] == "{"][-1])
        return found | {"seconds": done.seconds, "peak_mb": done.peak_mb}

    def herring(self, *arguments: str, source: Any = ROOT, **environment: Any) -> Measured:
        """Status 3, a run written with a failed check, has done all the work."""
        print("  herring", *arguments, flush=True)
        command = [sys.executable, "-m", "herring_jax", *arguments]
        environment["PYTHONPATH"] = str(source)
        return run_measured(command, self.scratch, allowed=(0, 3), **environment)

    def template(self, model: str, *, fresh: bool = False) -> Template:
        stocks = sorted(hj.load(*self.data, stocks=self.stocks), key=lambda stock: stock.name)
        tasks, level = plan(stocks, [hj.load_model(model)]), "O0" if self.smoke else "O2"
        home = self.scratch if fresh and not self.smoke else self.build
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


def _process(label: str, seconds: Sequence[float], peak_mb: float) -> Line:
    cells = {"Process": label, "Time": spread(seconds), "Peak memory": f"{peak_mb:,.0f} MB"}
    return Line("processes", cells)


def _command(label: str, runs: Sequence[Measured]) -> Line:
    return _process(label, [run.seconds for run in runs], max(run.peak_mb for run in runs))


def easm(bench: Bench) -> Rows:
    """easm-2 against TMB: the first process, the second, the fit alone and the gradient."""
    tmb, cache, repeats = bench.template("easm-2", fresh=True), bench.cache("easm"), bench.repeats
    for when, count in (("first", 1), ("second", repeats)):
        pairs = [
            (bench.script("user_fit", "easm-2", **cache), tmb.run("errors")) for _ in range(count)
        ]
        rows, fault = _agreement("easm-2", *pairs[0], SAME_OBJECTIVE)
        sides = dict(zip(("herring-jax", "TMB"), zip(*pairs, strict=True), strict=True))
        seconds = {side: [run["seconds"] for run in runs] for side, runs in sides.items()}
        yield speed(when, seconds["herring-jax"], seconds["TMB"], fault)
        for side, runs in sides.items():
            label = f"Five `easm-2` fits with errors, {side}'s {when} process"
            yield _process(label, seconds[side], max(run["peak_mb"] for run in runs))
    yield from rows

    ours = bench.script("ours", "fits", "easm-2", repeats + 2, **cache)["times"]
    yield speed("easm", ours, tmb.run("fit", repeats)["times"], fault)
    yield speed("easm-errors", ours, tmb.run("errors", repeats)["times"], fault)
    ours = bench.script("ours", "gradient", "easm-2", repeats)["times"]
    yield speed("gradient", ours, tmb.run("gradient", repeats)["times"], fault)


def _against_tmb(bench: Bench, model: str, repeats: int, limit: float) -> Rows:
    tmb = bench.template(model)
    tmb.run("compile")
    ours, peer = bench.script("ours", "fits", model, repeats), tmb.run("errors", repeats)
    rows, fault = _agreement(model, ours, peer, limit)
    yield speed(model, ours["times"], peer["times"], fault)
    yield from rows


def nasm(bench: Bench) -> Rows:
    """nasm-3 against TMB."""
    return _against_tmb(bench, "nasm-3", bench.repeats, SAME_OBJECTIVE)


def laplace(bench: Bench) -> Rows:
    """nasm-ss against TMB's Laplace approximation."""
    return _against_tmb(bench, "nasm-ss", 1, SAME_MARGINAL)


def samplers(bench: Bench) -> Rows:
    """Our sampler against numpyro's, as an expert would run it and as it comes."""

    def run(work: str, draws: int, **environment: str) -> Found:
        return bench.script("ours", work, "easm-2", draws, **bench.cache(work), **environment)

    def told(run: Found) -> str:
        return f"ESS {run['ess']:,.0f} in {run['seconds']:.0f} s, R-hat {run['rhat']:.2f}"

    ours = run("nuts", 20 if bench.smoke else 0)
    for name, draws in (("expert", ours["draws"]), ("default", 10 if bench.smoke else 500)):
        peer = run(f"{name}_nuts", draws, JAX_NUM_CPU_DEVICES=str(cores()))
        ratio = (ours["ess"] / ours["seconds"]) / (peer["ess"] / peer["seconds"])
        yield Figure(name, ratio, told(ours), f"{told(peer)}, {peer['steps']:.0f} steps a draw")


def share(bench: Bench) -> Rows:
    """A posterior's time on one core, against that of its gradients alone."""
    found = bench.script("ours", "gradient_share", "nasm-3", 20 * bench.smoke, HERRING_CORES="1")
    whole, alone = found["core_seconds"], found["gradients"] * found["each"]
    gradients = f"{found['gradients']:,} gradients alone: {spread([alone])}"
    fault = "" if found["converged"] else "the posterior failed its checks"
    yield Figure("share", alone / whole, spread([whole]), gradients, fault)


def assess(bench: Bench) -> Rows:
    """`herring assess` against the released commit's."""
    cache = bench.cache("assess")
    arguments = ["assess", *["--stock", "SOG", "--model", "easm-2"] * bench.smoke]
    yield _command("`herring --help`", [bench.herring("--help") for _ in range(3)])
    yield _command("`herring assess`, first", [bench.herring(*arguments, **cache)])
    _run_released(bench, *arguments)
    ours, released = [], []
    for _ in range(bench.repeats):  # In turn, so that a slow spell of the machine meets both.
        ours.append(bench.herring(*arguments, **cache))
        released.append(_run_released(bench, *arguments).seconds)
    yield _command("`herring assess`, again", ours)
    yield Figure("memory", max(run.peak_mb for run in ours) / 1024)
    yield speed("assess", [run.seconds for run in ours], released)


def _run_released(bench: Bench, *arguments: str) -> Measured:
    kept = str(bench.build / "released-cache")
    return bench.herring(*arguments, source=_released(bench), HERRING_CACHE=kept)


def _released(bench: Bench) -> Path:
    """A copy of the released source, in which Python can keep its byte code."""
    folder = bench.scratch / "released"
    if folder.exists():
        return folder
    if bench.released:
        for name in ("herring_jax", "models"):
            shutil.copytree(bench.released / name, folder / name)
        subprocess.run(["chmod", "-R", "u+w", folder], check=True)
    else:
        archive = bench.scratch / "released.tar"
        subprocess.run(["git", "archive", "-o", archive, RELEASED], cwd=ROOT, check=True)
        shutil.unpack_archive(archive, folder)
    return folder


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


def cuda(bench: Bench) -> Rows:
    """The test that the fit and the sampler lower for CUDA. It is not timed."""
    tests = ["tests/inference/test_devices.py", "-k", "lower_for_cuda", "-m", "not slow"]
    done = subprocess.run([sys.executable, "-m", "pytest", "-q", *tests], cwd=ROOT, check=False)
    yield Figure("cuda", float(done.returncode == 0))


def prepare(bench: Bench) -> Rows:
    """Compile the peers whose compiling is not timed. The machine need not be idle."""
    bench.template("nasm-3").run("compile")
    _run_released(bench, "assess")
    return iter(())


def sample(bench: Bench) -> Rows:
    """`herring sample` on five stocks."""
    run = bench.herring("sample", "--model", "nasm-3", **bench.cache("assess"))
    yield _command("`herring sample --model nasm-3`", [run])


def test(bench: Bench) -> Rows:
    """The time of `make test`."""
    yield Figure("test", run_measured(["make", "test", "ARGS="], ROOT).seconds / 60)


def ci(bench: Bench) -> Rows:
    """The time of `.ci/run`."""
    yield Figure("ci", run_measured([ROOT / ".ci" / "run"], ROOT, MAKEFLAGS="").seconds / 60)


Part = Callable[[Bench], Rows]
USUAL: list[Part] = [easm, nasm, samplers, assess, share, scaling, laplace, cuda]
ON_REQUEST: list[Part] = [prepare, sample, test, ci]
