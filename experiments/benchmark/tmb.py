"""Running the TMB templates on the data and from the starts that herring-jax uses."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from experiments.benchmark.processes import run_measured
from herring_jax.assessment.solve import Task
from herring_jax.execution.batching import cores

_HERE = Path(__file__).parent


def run_tmb(tasks: Sequence[Task], folder: Path, repeats: int) -> dict[str, np.ndarray]:
    """Compile and time one model's template in `folder`. See peer.R for the results."""
    template = tasks[0].model.family
    for path in (*_HERE.glob("*.h"), _HERE / f"{template}.cpp"):
        shutil.copy(path, folder)
    stocks = {task.stock.name: {"data": _data(task), "start": _start(task)} for task in tasks}
    (folder / f"{template}-input.R").write_text(_in_r(stocks))
    command = ["Rscript", _HERE / "peer.R", template, cores(), repeats]
    done = run_measured(command, cwd=folder, OPENBLAS_NUM_THREADS="1")
    lines = [line.split() for line in done.output.splitlines() if line.startswith("result ")]
    found = {name: np.array(values, float) for _, name, *values in lines}
    return found | {"peak_mb": np.array(done.peak_mb)}


def _data(task: Task) -> dict[str, Any]:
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
        "log_index": seen.log_index.sum(axis=0)[years],
        "index_sd": 0.3 * (seen.index_error * seen.has_index).sum(axis=0)[years],
    }


def _start(task: Task) -> dict[str, Any]:
    parameters = task.problem.parameters
    free = {
        s.name: parameters.initial[s.span][parameters.is_free[s.span]] for s in parameters.slots
    }
    return {name: values for name, values in free.items() if values.size}


def _in_r(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"list({', '.join(f'`{name}` = {_in_r(item)}' for name, item in value.items())})"
    numbers = f"c({', '.join(map(repr, np.ravel(value, order='F').astype(float).tolist()))})"
    return numbers if np.ndim(value) < 2 else f"matrix({numbers}, {len(value)})"
