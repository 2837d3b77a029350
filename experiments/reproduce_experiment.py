"""Reproduce the simulation-estimation experiment of Fu et al. (2004), and test its conclusions.

python experiments/reproduce_experiment.py [--only models|variants]
"""

import argparse
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import pandas as pd
import reconstruction as common
from validation_page import markdown_table

import herring_jax as hj
from herring_jax.simulation.estimation import QUANTITIES
from herring_jax.simulation.ranking import is_better

ABUNDANCE = ("spawning_biomass", "age_3", "recruits")
MEASURES = (*ABUNDANCE, "natural_mortality")
COUNTERPARTS = {"nasm-3": "easm-1", "nasm-4": "easm-2"}

WIDE = 2.0
"""The SD of a prior that says next to nothing, and still gives every fit an optimum."""
AS_DESCRIBED = {
    "catch.exact": True,
    # Every proportion has the same lognormal error as the index, which is the simulator's.
    "ages.likelihood": "lognormal",
    "ages.add_constant": 1e-4,
    "ages.sample_size_cap": 1.0,
    "ages.reference_sample_size": 1.0,
    "parameters.age_sd.value": 0.2,
    "parameters.age_sd.fixed": True,
    "parameters.index_sd.value": 0.2,
    "parameters.mortality_sd.value": WIDE,
    "parameters.recruitment_sd.value": WIDE,
    "parameters.initial_deviations.prior.sd": WIDE,
    "parameters.natural_mortality.prior.sd": WIDE,
    "parameters.selectivity_a50.prior.sd": WIDE,
    "parameters.selectivity_slope.prior.sd": WIDE,
    "parameters.selectivity_deviations.prior.sd": WIDE,
}
_STEADY_M = {"parameters.mortality_sd.value": 0.3}
VARIANTS: dict[str, Any] = {
    "As described": {},
    "With an SD of 0.3 for yearly M": _STEADY_M,
    "With that, and an index SD of 0.6": _STEADY_M | {"parameters.index_sd.value": 0.6},
    "With SDs of 0.3 for M, 0.5 for recruits and 0.8 for the surface index alone": _STEADY_M
    | {"parameters.recruitment_sd.value": 0.5, "index.error_by_year": {"1951-1987": 4.0}},
}
VARIANT_SCENARIOS = ("1", "3", "6")


def beside_table_1(ranking: pd.DataFrame) -> pd.DataFrame:
    theirs = common.published("fu2004_model_ranking")
    theirs = theirs.assign(
        scenario=theirs["scenario"].astype(str), model=theirs["model"].str.lower()
    )
    return ranking.merge(theirs, on=["scenario", "model"], suffixes=("", "_published"))


def best_models(summary: pd.DataFrame) -> pd.DataFrame:
    """The model with the least mean MAD, by scenario and measure."""
    rows = summary[summary["quantity"].isin(MEASURES)]
    best = rows.loc[rows.groupby(["scenario", "quantity"])["mad"].idxmin()]
    return best.pivot(index="scenario", columns="quantity", values="model")[list(MEASURES)]


def contest(summary: pd.DataFrame, model: str, rival: str) -> pd.DataFrame:
    """By scenario and quantity: whether `model` is significantly better or worse, and its gain."""
    ours, theirs = (
        summary[summary["model"] == name].set_index(["scenario", "quantity"])
        for name in (model, rival)
    )
    columns = {
        "better": is_better(ours, theirs),
        "worse": is_better(theirs, ours),
        "gain": theirs["mad"] - ours["mad"],
    }
    return pd.DataFrame(columns)


def conclusions(summary: pd.DataFrame) -> pd.DataFrame:
    """Each claim of the report's Discussion, whether it holds here, and the evidence."""

    def cases(pairs: dict[str, str], scenarios: str, measures: tuple[str, ...]) -> pd.DataFrame:
        keys = list(product(scenarios, measures))
        return pd.concat({pair: contest(summary, *pair).loc[keys] for pair in pairs.items()})

    split = best_models(summary).nunique(axis=1) > 1
    rivals = summary["model"][summary["model"] != "nasm-3"].unique()
    beaten = pd.concat([cases({"nasm-3": rival}, "56", ABUNDANCE) for rival in rivals])["worse"]
    winners = ", ".join(f"`{name}`" for name in beaten[beaten].index.unique(1)) or "none"
    easm = cases({"easm-1": "easm-2"}, "56", MEASURES)
    shifted, steady = (cases(COUNTERPARTS, scenarios, MEASURES) for scenarios in ("246", "135"))
    exceptions = ", ".join(shifted[~shifted["better"]].index.unique("quantity")).replace("_", " ")
    claims = [
        *(
            (
                f"1. With a step in {kind} q (scenarios {', '.join(pair)}), no model is best on "
                "every measure",
                split[pair].all(),
                f"The best model differs between measures in {split[pair].sum()} of 2 scenarios",
            )
            for kind, pair in (("constant", ["1", "2"]), ("noisy", ["3", "4"]))
        ),
        (
            "2. With random q (5, 6), `nasm-3` is at least as good as any model for spawning "
            "biomass, age 3 and recruits",
            not beaten.any(),
            f"It is significantly worse in {beaten.sum()} of {len(beaten)} comparisons; "
            f"beaten by {winners}",
        ),
        (
            "2. There, neither EASM is better than the other",
            easm["better"].any() == easm["worse"].any(),
            f"`easm-1` is significantly better in {easm['better'].sum()} of {len(easm)} "
            f"comparisons, and worse in {easm['worse'].sum()}",
        ),
        (
            "3. With a shift in M (2, 4, 6), `nasm-3` and `nasm-4` are significantly better than "
            "`easm-1` and `easm-2` on every measure",
            shifted["better"].all(),
            f"They are better in {shifted['better'].sum()} of {len(shifted)} comparisons, and "
            f"worse in {shifted['worse'].sum()}. The exceptions are in: {exceptions or 'none'}",
        ),
        (
            "3. Their advantage is less when M has no shift (1, 3, 5)",
            steady["gain"].mean() < shifted["gain"].mean(),
            f"Their mean gain in MAD is {shifted['gain'].mean():+.3f} with the shift, and "
            f"{steady['gain'].mean():+.3f} without",
        ),
    ]
    return pd.DataFrame(claims, columns=["Conclusion", "Holds", "Evidence"])


def _ranking_table(both: pd.DataFrame) -> pd.DataFrame:
    cells = [
        f"{row.mad:.3f}{'+' * row.significant} "
        f"({row.mad_published:.3f}{'+' * row.significant_published})"
        for row in both.itertuples()
    ]
    table = both.assign(cell=cells).pivot(index="model", columns="scenario", values="cell")
    table.loc["Rank correlation"] = {
        scenario: f"{rows['rank'].corr(rows['rank_published']):.2f}"
        for scenario, rows in both.groupby("scenario")
    }
    return table.add_prefix("Scenario ").reset_index(names="Model")


def compare_variants(run: Callable[..., hj.Experiment], replicates: int) -> str:
    """NASM-3 as the report describes it, and with constraints that it might have left unsaid."""
    described = hj.load_model("nasm-3").replace(AS_DESCRIBED)
    names = {f"variant-{number}": name for number, name in enumerate(VARIANTS, start=1)}
    models = [described.replace(VARIANTS[name], name=key) for key, name in names.items()]
    experiment = run(models=models, scenarios=VARIANT_SCENARIOS, replicates=replicates)
    fits = experiment.deviations.query("quantity == 'spawning_biomass' and converged")
    found = fits.groupby(["model", "scenario"])["mad"].agg(["mean", "sem"])
    cells = found["mean"].map("{:.2f}".format) + " ± " + found["sem"].map("{:.2f}".format)
    table = cells.unstack().rename(index=names)
    printed = common.published("fu2004_model_ranking").astype({"scenario": str})
    printed = printed.pivot(index="model", columns="scenario", values="mad")
    table.loc["The report's Table 1"] = printed.loc["NASM-3"].map("{:.2f}".format)
    rise = (printed["3"] - printed["1"]).round(2)
    bias = experiment.summary.query("model == 'variant-1'").set_index(["quantity", "scenario"])
    ours = bias["mad"]["spawning_biomass"]
    return f"""
### Why our NASM-3 errs more where q is wrong

The report describes NASM-3 as having exact catches, lognormal errors, free yearly M and
recruitment, and non-informative priors. The first row below is that model, with the simulator's own
error of 0.2 for the index and the ages, and priors with an SD of {WIDE:g}. It has three selectivity
slopes for the report's two. The cells are the mean MAD in spawning biomass, ± its standard error,
from
`python experiments/reproduce_experiment.py --only variants --variant-replicates {replicates}`.
{len(fits)} of {experiment.ranking["n_fits"].sum()} fits converge.

{markdown_table(table.add_prefix("Scenario ").reset_index(names="NASM-3"))}

As described, the model agrees with the report in scenario 6, where q is 1 on average. It also
underestimates M and numbers at age 3, as theirs did: in scenario 1 their MDs are
{bias["md"]["natural_mortality", "1"]:+.2f} and {bias["md"]["age_3", "1"]:+.2f}. It does not
agree in scenarios 1 and 3, where the surface index is 0.7 and 0.5 of the biomass and the model
takes q to be 1.

The cause is how closely biomass follows that index. Proportions at age say little about the size of
a stock whose M and recruitment are free in every year, so the index sets the size, and a wrong q
passes into it. From scenario 1 to 3, our MAD therefore rises by {ours["3"] - ours["1"]:.2f}, as the
report's EASM-1 does by {rise["EASM-1"]:.2f}. The report's NASM-3 rises by only
{rise["NASM-3"]:.2f}. Its fits to real data agree with that, since they lie at 1.5 to 2 times the
surface index in the three northern stocks. So something that the report does not state, in its
model or its simulator, must have held NASM-3 away from the surface index.

The other rows try such constraints. Only the last, which lets the dive years set the size of the
earlier ones, narrows the gap much, and it fails in scenario 6, where M shifts. We have not found
what the report used. Its finding that NASM-3 withstands a wrong q does not hold here for the model
that it describes.
"""


def main() -> None:
    parser = common.command_line(__doc__, "fu2004-experiment")
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--variant-replicates", type=int, default=10)
    parser.add_argument("--only", choices=["models", "variants"], help="one of the two parts")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    options = parser.parse_args()
    run = partial(hj.run_experiment, scheduler=options.scheduler, progress=True)
    if options.only != "variants":
        compare_models(run(replicates=options.replicates, out=options.out), options)
    if options.only != "models":
        run = partial(run, out=options.out / "variants")
        text = compare_variants(run, options.variant_replicates)
        common.write_results(options, "fu2004-variants", text, {})


def compare_models(experiment: hj.Experiment, options: argparse.Namespace) -> None:
    """The six named models against Table 1 and the report's conclusions."""
    both = beside_table_1(experiment.ranking)
    best = best_models(experiment.summary).rename(columns=QUANTITIES).reset_index(names="Scenario")
    text = f"""
## Fu et al. 2004: the simulation experiment

`python experiments/reproduce_experiment.py` runs `herring experiment` with its defaults:
{options.replicates} replicates of HG from `bc1991`, seed 0, and the six named models as shipped.
{both["n_converged"].sum():,} of {both["n_fits"].sum():,} fits converge.

The report's models had flat priors and data weights that it does not give. Ours have the priors
and weights in their files. [experiment.md](experiment.md) lists the simulator's choices.

Mean MAD in spawning biomass, against Table 1. + marks a model that is significantly better than
the next in that ranking.

{markdown_table(_ranking_table(both))}

The model with the least mean MAD:

{markdown_table(best)}

The three conclusions of the report's Discussion, taken literally. "Significantly" means that the
notches of the box plots of MAD do not overlap.

{markdown_table(conclusions(experiment.summary))}
"""
    files = {f"figure-{n + 1}-scenario-{n}": experiment.plot(n) for n in range(1, 7)}
    common.write_results(options, "fu2004-experiment", text, files | {"table-1": both})


if __name__ == "__main__":
    main()
