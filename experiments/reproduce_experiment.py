"""Reproduce the simulation-estimation experiment of Fu et al. (2004), and test its conclusions.

python experiments/reproduce_experiment.py
"""

from functools import partial
from itertools import product

import pandas as pd
import reconstruction as common
from reproduce_fu2004 import weighted
from validation_page import markdown_table

import herring_jax as hj
from herring_jax.simulation.estimation import QUANTITIES
from herring_jax.simulation.ranking import is_better

ABUNDANCE = ("spawning_biomass", "age_3", "recruits")
MEASURES = (*ABUNDANCE, "natural_mortality")
COUNTERPARTS = {"nasm-3": "easm-1", "nasm-4": "easm-2"}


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


def main() -> None:
    parser = common.command_line(__doc__, "fu2004-experiment")
    parser.add_argument("--replicates", type=int, default=50)
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    options = parser.parse_args()
    run = partial(
        hj.run_experiment, replicates=options.replicates, scheduler=options.scheduler, progress=True
    )
    experiment = run(out=options.out)
    lognormal = run(models=weighted("nasm-3"), out=options.out / "lognormal").ranking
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

With the lognormal ages of the reconstructions, `nasm-3` has a mean MAD in scenarios 1 to 6 of
{", ".join(f"{mad:.3f}" for mad in lognormal["mad"])}.
{lognormal["n_converged"].sum()} of those {lognormal["n_fits"].sum()} fits converge.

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
