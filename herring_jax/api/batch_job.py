"""One job of a batch: a fit or a posterior of one stock, as a row and a run folder."""

import tempfile
from pathlib import Path
from typing import Any

from herring_jax.api.fitting import fit
from herring_jax.api.sampling import sample
from herring_jax.assessment.run_folder import write_run
from herring_jax.assessment.same_equations import model_in_job
from herring_jax.data.load import load
from herring_jax.data.stock import Stock
from herring_jax.execution.compiling import unchanging_code
from herring_jax.files.provenance import Undertaking, recording
from herring_jax.notices import held_back

RESULTS = (
    "natural_mortality",
    "q",
    "spawning_biomass_t",
    "lower_t",
    "upper_t",
    "recruitment",
    "forecast_t",
    "cutoff_t",
    "harvest_t",
    "unfished_biomass_t",
    "objective",
    "max_gradient",
    "n_parameters",
)
"""The columns of a run's row. Biomass is the last year's, and the advice is for the next."""
SAMPLING = ("max_rhat", "min_bulk_ess", "min_tail_ess", "divergences", "draws")


@unchanging_code()
def assess_stock(
    stock: dict[str, Any],
    model: dict[str, Any],
    first_year: int | None,
    last_year: int | None,
    seed: int,
    method: str,
    sampling: dict[str, int],
    advice: dict[str, Any],
    report: bool,
    backtest: int | None,
) -> dict[str, Any]:
    """The run's `row` in the summary, and its `files` by name."""
    whole = Stock.from_dict(stock)
    data = load(whole, first_year=first_year, last_year=last_year)
    with held_back():
        verb: Any = sample if method == "sample" else fit
        result = verb(data, model_in_job(model, whole), seed=seed, **sampling)
        result = result.with_advice(**advice)
        if backtest is not None:
            result = result.with_forecast(backtest=backtest)
    options = {"first_year": first_year, "last_year": last_year, "seed": seed, **sampling}
    job = Undertaking(f"hj.{method}", options=options | {"backtest": backtest})
    with tempfile.TemporaryDirectory() as scratch, recording(job):
        if report:
            result.save(scratch)
        else:
            write_run(scratch, result._contents(), None)
        files = {path.name: path.read_bytes() for path in Path(scratch).glob("[!.]*")}

    selected = result._advice().query("selected").iloc[0]
    values = {**selected, **result.biomass.iloc[-1], **result.summary.iloc[0]}
    row = {name: values[name] for name in ("first_year", "last_year", "converged", *RESULTS)}
    if method == "sample":
        row |= dict(result.sampling.iloc[0][list(SAMPLING)])
    failed = [check.message for check in result.get().checks if check.status == "fail"]
    row["message"] = " ".join(["Do not use its advice.", *failed]) if failed else ""
    row["warnings"] = values["warnings"]
    return {"row": row, "files": files}
