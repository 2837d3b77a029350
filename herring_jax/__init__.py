"""Stock assessment and risk analysis for Pacific herring.

The names below are the public interface. Each is imported on first use, so that
`import herring_jax` and `herring --help` do not wait for JAX.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "ConvergenceWarning": "errors",
    "DataWarning": "errors",
    "Diagnosis": "api.diagnosis_result",
    "diagnose": "api.diagnosing",
    "Fit": "api.fit_result",
    "InputError": "errors",
    "Model": "model.spec",
    "Posterior": "api.posterior_result",
    "numpyro_model": "api.numpyro_model",
    "sample": "api.sampling",
    "fit": "api.fitting",
    "mse": "api.mse",
    "ClosedLoop": "api.closed_loop_result",
    "Status": "advice.harvest_rules",
    "load_model": "model.library",
    "open_run": "api.opening",
    "Experiment": "api.experiment_result",
    "run_batch": "api.batches",
    "run_experiment": "api.experiment",
    "Stock": "data.stock",
    "Stocks": "data.stocks",
    "load": "data.load",
}

__all__ = sorted([*_HOMES, "plots", "surveys"])


def __getattr__(name: str) -> Any:
    if name in ("plots", "surveys"):
        return import_module(f"herring_jax.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'herring_jax' has no attribute {name!r}")
    return getattr(import_module(f"herring_jax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
