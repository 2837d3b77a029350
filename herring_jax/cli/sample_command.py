"""`herring sample`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from herring_jax.cli import options, risk_command, summaries, terminal
from herring_jax.notices import held_back

if TYPE_CHECKING:
    from herring_jax.api.posterior_result import Posterior


def sample(
    data: options.Data = None,
    out: options.Out = None,
    model: options.Models = None,
    stock: options.Stocks = None,
    first_year: options.FirstYear = None,
    last_year: options.LastYear = None,
    seed: options.Seed = 0,
    chains: Annotated[int, Option(min=1, help="Chains for each stock and model.")] = 4,
    draws: Annotated[
        int | None,
        Option(min=8, help="Exactly this many for each chain. Default: until the checks pass."),
    ] = None,
    max_draws: Annotated[
        int, Option(min=8, help="For each chain: give up on the checks after this many.")
    ] = 16_000,
    harvest_rate: options.HarvestRate = None,
    cutoff: options.Cutoff = None,
    recruitment: options.Recruitment = None,
    reference_years: options.ReferenceYears = None,
    backtest: summaries.Backtest = True,
) -> None:
    """Sample posteriors with NUTS, for profiles and risk."""
    from herring_jax.data.load import load
    from herring_jax.files.folder import default_folder
    from herring_jax.model.library import DEFAULT_MODELS, load_models

    models = load_models(model or DEFAULT_MODELS)
    stocks = load(*(data or []), stocks=stock, first_year=first_year, last_year=last_year)
    chosen = options.advice(stocks, harvest_rate, cutoff, recruitment, reference_years)

    from herring_jax.api.sample import sample as draw

    with held_back():
        posterior = draw(
            stocks,
            models,
            seed=seed,
            chains=chains,
            draws=draws,
            max_draws=max_draws,
            progress=True,
        )
        posterior = replace(posterior, options=chosen)
        posterior = posterior.with_forecast(backtest=backtest, progress=True)
        folder = posterior.save(out or default_folder("sample"))
        _show(posterior)
    terminal.say(f"Results are in {folder}; open {folder / 'report.html'}")
    if not posterior.converged or posterior._reference_points["warning"].any():
        raise typer.Exit(terminal.FAILED_CHECKS)


def _show(posterior: "Posterior") -> None:
    summaries.show_decision(posterior)
    names = {"max_rhat": "R-hat", "min_bulk_ess": "bulk ESS", "min_tail_ess": "tail ESS"}
    formats = {"R-hat": ".3f"} | dict.fromkeys(("bulk ESS", "tail ESS"), ",.0f")
    chains = posterior.sampling.drop(columns="seconds").rename(columns=names)
    terminal.show_table(chains, "Chains: the worst of all parameters and quantities", formats)
    summaries.show_fits(posterior)
    summaries.show_advice(posterior)
    summaries.show_status_table(posterior)
    risk_command.show_status(posterior._reference_points)
    risk_command.show_risk(posterior, posterior._risk)
    if len({each.model.name for each in posterior}) > 1:
        loo = posterior.loo().dropna(subset="elpd_diff")
        columns = ["stock", "model", "data", "elpd_loo", "elpd_diff", "diff_se", "n_high_pareto_k"]
        formats = dict.fromkeys(columns[3:6], ",.1f")
        terminal.show_table(loo[columns], "Leave-one-out comparison: higher is better", formats)
        if loo["n_high_pareto_k"].any():
            terminal.warn("LOO is unreliable where any Pareto k is high; see loo.csv.")
    summaries.show_findings(posterior)
