"""Running the TMB templates on the data, priors and starts that herring-jax uses."""

import re
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from experiments.benchmark.processes import run_measured
from herring_jax.assessment.solve import Task
from herring_jax.execution.machine import cores
from herring_jax.inference import scales
from herring_jax.model import priors
from herring_jax.model.parameters import Slot

_HERE = Path(__file__).parent


class Template:
    """One family's template in `folder`. One compiled there from the same source is used again."""

    def __init__(self, tasks: Sequence[Task], folder: Path, optimisation: str) -> None:
        self._name, self._folder, self._level = tasks[0].model.family, folder, optimisation
        folder.mkdir(parents=True, exist_ok=True)
        sources = {p.name: p.read_text() for p in (*_HERE.glob("*.h"), _HERE / f"{self._name}.cpp")}
        for name, text in sources.items():
            if not (folder / name).exists() or (folder / name).read_text() != text:
                for built in (*folder.glob("*.o"), *folder.glob("*.so")):
                    built.unlink()
                (folder / name).write_text(text)
        known = re.findall(r"^ *WORKING\((\w+)\);", "\n".join(sources.values()), re.MULTILINE)
        stocks = {task.stock.name: _stock(task, known) for task in tasks}
        (folder / "input.R").write_text(_in_r(stocks))

    def run(self, work: str, repeats: int = 1) -> dict[str, Any]:
        """A new process, which compiles if it must. See peer.R for the work and the results."""
        return run_r("peer.R", self._folder, self._name, self._level, cores(), work, repeats)


def run_r(script: str, folder: Path, *arguments: object) -> dict[str, Any]:
    """The results that one of the R scripts here prints, with its time and memory."""
    print(f"  {script}:", *arguments, flush=True)
    done = run_measured(["Rscript", _HERE / script, *arguments], folder, OPENBLAS_NUM_THREADS="1")
    lines = [line.split() for line in done.output.splitlines() if line.startswith("result ")]
    found = {name: np.array(values, float) for _, name, *values in lines}
    return found | {"seconds": done.seconds, "peak_mb": done.peak_mb}


def tmb_version() -> str:
    command = ["Rscript", "-e", "cat(format(packageVersion('TMB')))"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def _stock(task: Task, known: Sequence[str]) -> dict[str, Any]:
    problem, parameters = task.problem, task.problem.parameters
    free, spans = np.asarray(parameters.is_free), dict.fromkeys(known, (0, 0))
    forms = np.zeros(len(free))
    for slot in parameters.slots:
        spans[slot.name] = slot.offset, slot.span.stop - slot.offset
        if free[slot.span].any():
            if slot.name not in known:
                raise ValueError(f"{task.model.name} estimates {slot.name}; the template cannot.")
            forms[slot.span] = _prior_form(slot) * (parameters.prior_b[slot.span] != 0)
    outer = problem.is_outer if problem.is_outer.any() else free
    estimated, integrated = np.flatnonzero(outer), np.flatnonzero(free & ~outer)
    places, start = np.append(estimated, integrated), problem.start()
    lower, upper = parameters.bounds()[:, places]
    prior = np.column_stack([parameters.prior_a, parameters.prior_b, parameters.prior_constant])
    data = {
        "working": parameters.initial,
        "free_places": places,
        "prior_form": forms[places],
        "prior": prior[places],
        "is_bounded": (lower > -scales.NO_BOUND) | (upper < scales.NO_BOUND),
        "bounds": np.column_stack([lower, upper, scales.sharpness(lower, upper)]),
        "wall_weight": problem.settings.wall_weight,
        "bias_correction": problem.settings.bias_correction,
        "share": problem.settings.mortality_share,
        "from_unfished": problem.structure.from_unfished,
    }
    return {
        "data": data | {f"{name}_span": span for name, span in spans.items()} | _observed(task),
        "start": {"estimated": start[estimated], "integrated": start[integrated]},
    }


def _prior_form(slot: Slot) -> int:
    """As numbered in shared_terms.h."""
    if slot.prior == priors.WORKING_NORMAL:
        return 1
    return {("flat-normal", scales.REAL): 2, ("lognormal", (1.0, np.inf)): 3}[
        slot.prior, slot.range
    ]


def _observed(task: Task) -> dict[str, Any]:
    seen, years = task.problem.observed, slice(len(task.stock.years))

    def rows(mask: Any) -> np.ndarray:
        return np.where(mask, np.cumsum(mask).reshape(mask.shape) - 1, -1)[:, years]

    def by_age(values: Any, mask: Any) -> np.ndarray:
        return np.moveaxis(values, 1, 0)[:, mask]

    return {
        "ages": task.stock.ages,
        "maturity": seen.maturity[:, 0],
        "weight_t": seen.weight_t[:, years],
        "log_weight_g": np.log(task.stock.weight_g.T),
        "catch_row": rows(seen.has_catch),
        "log_catch": seen.log_catch[seen.has_catch],
        "catch_per_fish": by_age(seen.catch_per_fish, seen.has_catch),
        "sample_row": rows(seen.has_ages),
        "counts": by_age(seen.proportions * seen.sample_size[:, None], seen.has_ages),
        "survey": np.where(seen.has_index.any(axis=0), seen.has_index.argmax(axis=0), -1)[years],
        "log_index": (seen.log_index * seen.has_index).sum(axis=0)[years],
        "index_error": (seen.index_error * seen.has_index).sum(axis=0)[years],
    }


def _in_r(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"list({', '.join(f'`{name}` = {_in_r(item)}' for name, item in value.items())})"
    listed = ", ".join(map(repr, np.ravel(value, order="F").astype(float).tolist()))
    numbers = f"c({listed})" if listed else "numeric(0)"
    return numbers if np.ndim(value) < 2 else f"matrix({numbers}, {len(value)})"
