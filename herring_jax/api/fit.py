"""`fit`: penalised likelihood for stocks × models."""

from collections.abc import Iterable
from typing import Any

from herring_jax import units
from herring_jax.api.fit_result import Fit
from herring_jax.assessment.fit_tasks import assess, assessing_preparations, plan
from herring_jax.assessment.solve import solve_all
from herring_jax.data.load import load
from herring_jax.execution.parallel_work import Batching, meanwhile
from herring_jax.execution.progress import track
from herring_jax.model.library import DEFAULT_MODELS, ModelLike, load_models


def fit(
    stocks: Any,
    model: ModelLike | Iterable[ModelLike] = DEFAULT_MODELS,
    *,
    seed: int = 0,
    batching: Batching = "auto",
    progress: bool = False,
) -> Fit:
    """Fit one or several models to each stock, by penalised likelihood.

    The estimate is the mode of the likelihood times the model file's priors. Parameters that are
    `marginal`, such as the SDs of `nasm-ss`, are estimated with the others integrated out.

    A fit that fails is returned marked as such, with a `ConvergenceWarning`.

    Args:
        stocks: What `load` returns, or anything that it reads.
        model: A name, a TOML path or a `Model`; or a list of them.
        seed: Shakes the start of a retry, if a first attempt does not converge.
        batching: `threads`, `vmap`, or `auto` for the one that suits the device.
        progress: Report on stderr while compiling and fitting.

    Returns:
        The estimates and checks of each stock under each model, with biomass in tonnes.
    """
    units.one_of(batching, ("auto", "threads", "vmap"), "batching")
    seed = check_seed(seed)
    tasks = plan(load(stocks), load_models(model))
    with (
        track("Compiling and fitting", len(tasks), show=progress) as advance,
        meanwhile(assessing_preparations(tasks)),
    ):
        assessments = []
        for task, optimum in zip(
            tasks, solve_all(tasks, seed=seed, batching=batching), strict=True
        ):
            assessments.append(assess(task, optimum))
            advance(assessments[-1].label)
    result = Fit(tuple(assessments), seed)
    result._warn_if_unconverged("Their estimates are not to be trusted")
    return result


def check_seed(seed: Any) -> int:
    return units.SEED.read(seed, "The seed")
