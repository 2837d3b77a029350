"""Stock assessment and risk analysis for Pacific herring.

The names below are the public interface. Each is imported on first use, so that
`import herring_jax` and `herring --help` do not wait for JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # For editors and type checkers.
    from herring_jax import components, densities, dynamics, plots, surveys
    from herring_jax.advice.harvest_rules import Status
    from herring_jax.advice.procedure import Procedure, load_procedure
    from herring_jax.api.assess import assess, forecast
    from herring_jax.api.batches import run_batch
    from herring_jax.api.closed_loop_result import ClosedLoop
    from herring_jax.api.compare import Comparison, compare
    from herring_jax.api.diagnose import diagnose
    from herring_jax.api.diagnosis_result import Diagnosis
    from herring_jax.api.estimate import estimate, estimate_each
    from herring_jax.api.estimate_result import Estimate
    from herring_jax.api.experiment import run_experiment
    from herring_jax.api.experiment_result import Experiment
    from herring_jax.api.fit import fit
    from herring_jax.api.fit_result import Fit
    from herring_jax.api.forecast_result import Forecast
    from herring_jax.api.mse import mse
    from herring_jax.api.named_objective import objective
    from herring_jax.api.numpyro_density import from_numpyro
    from herring_jax.api.numpyro_model import numpyro_model
    from herring_jax.api.posterior_result import Posterior
    from herring_jax.api.sample import sample
    from herring_jax.api.saved_runs import open_run
    from herring_jax.api.tune import tune
    from herring_jax.api.tuning_result import Tuning
    from herring_jax.data.load import load
    from herring_jax.data.stock import Stock
    from herring_jax.data.stocks import Stocks
    from herring_jax.errors import ConvergenceWarning, DataWarning, InputError
    from herring_jax.model.library import load_model
    from herring_jax.model.spec import Model

__version__ = "0.1.0"

__all__ = [
    "ClosedLoop",
    "Comparison",
    "ConvergenceWarning",
    "DataWarning",
    "Diagnosis",
    "Estimate",
    "Experiment",
    "Fit",
    "Forecast",
    "InputError",
    "Model",
    "Posterior",
    "Procedure",
    "Status",
    "Stock",
    "Stocks",
    "Tuning",
    "assess",
    "compare",
    "components",
    "densities",
    "diagnose",
    "dynamics",
    "estimate",
    "estimate_each",
    "fit",
    "forecast",
    "from_numpyro",
    "load",
    "load_model",
    "load_procedure",
    "mse",
    "numpyro_model",
    "objective",
    "open_run",
    "plots",
    "run_batch",
    "run_experiment",
    "sample",
    "surveys",
    "tune",
]

_HOMES = {
    "ClosedLoop": "api.closed_loop_result",
    "Comparison": "api.compare",
    "ConvergenceWarning": "errors",
    "DataWarning": "errors",
    "Diagnosis": "api.diagnosis_result",
    "Estimate": "api.estimate_result",
    "Experiment": "api.experiment_result",
    "Fit": "api.fit_result",
    "Forecast": "api.forecast_result",
    "InputError": "errors",
    "Model": "model.spec",
    "Posterior": "api.posterior_result",
    "Procedure": "advice.procedure",
    "Status": "advice.harvest_rules",
    "Stock": "data.stock",
    "Stocks": "data.stocks",
    "Tuning": "api.tuning_result",
    "assess": "api.assess",
    "compare": "api.compare",
    "diagnose": "api.diagnose",
    "estimate": "api.estimate",
    "estimate_each": "api.estimate",
    "fit": "api.fit",
    "forecast": "api.assess",
    "from_numpyro": "api.numpyro_density",
    "load": "data.load",
    "load_model": "model.library",
    "load_procedure": "advice.procedure",
    "mse": "api.mse",
    "numpyro_model": "api.numpyro_model",
    "objective": "api.named_objective",
    "open_run": "api.saved_runs",
    "run_batch": "api.batches",
    "run_experiment": "api.experiment",
    "sample": "api.sample",
    "tune": "api.tune",
}


def _on_first_use(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'herring_jax' has no attribute {name!r}")
    module = import_module(f"herring_jax.{_HOMES.get(name, name)}")
    return getattr(module, name) if name in _HOMES else module


if not TYPE_CHECKING:  # A type checker can then flag a misspelt name.
    __getattr__ = _on_first_use


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
