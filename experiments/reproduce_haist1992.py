"""Reproduce Haist & Schweigert (1992): seven regions, both selectivity models, 1992 forecasts.

python experiments/reproduce_haist1992.py
"""

import numpy as np
import pandas as pd
import reconstruction as common
from scipy.special import xlogy
from validation_page import markdown_table

import herring_jax as hj
from herring_jax.api.fit_result import Fit
from herring_jax.assessment.record import Assessment

TERMS = {
    "ages": "loglik_age_composition",
    "catch": "loglik_catch",
    "index": "loglik_spawn",
    "recruitment": "loglik_stock_recruitment",
}


def fit_regions(model: str) -> Fit:
    return hj.fit(hj.load("bc1991-regions"), model, progress=True)


def table_3_2(selectivity: str) -> pd.DataFrame:
    rows = common.published("haist1992_selectivity_models")
    rows = rows[rows["selectivity_model"] == selectivity]
    return rows[rows["statistic"].isin(["estimate", "mean"])].set_index("stock")


def compare(fit: Fit) -> pd.DataFrame:
    """Agreement in biomass, with M and q, by region. The appendices use selectivity on weight.

    The data's index is already divided by the report's q, so ours should be one.
    """
    pairs = common.beside(fit, common.published("haist1992_numbers_at_age"))
    ours = fit.summary.set_index("stock")
    return common.agreement(pairs).assign(
        m=ours["natural_mortality"],
        published_m=table_3_2("weight")["natural_mortality_per_year"],
        q=ours["q"],
    )


def report_terms(each: Assessment) -> dict[str, float]:
    """The objective's terms as the report defines them: without constants, and zero if perfect."""
    found = each.estimates
    seen, predicted = found["ages_observed"], found["ages_predicted"]

    def squares(observed: str, expected: str, sd: str) -> float:
        return float(((np.log(found[observed] / found[expected]) / found[sd]) ** 2).sum() / 2)

    sd = each.model.parameters["recruitment_sd"].value
    assert isinstance(sd, float)
    constant = len(each.stock.years) * np.log(sd * np.sqrt(2 * np.pi))
    return {
        "ages": float((found["sample_size"] * xlogy(seen, seen / predicted)).sum()),
        "catch": squares("catch_observed", "catch_predicted", "catch_error_sd"),
        "index": squares("index_observed_t", "index_predicted_t", "index_error_sd"),
        "recruitment": float(found["objective_by_term"].sel(term="recruitment")) - constant,
    }


def terms(fit: Fit) -> pd.DataFrame:
    return pd.DataFrame({each.stock.name: report_terms(each) for each in fit}).T


def _selectivity(fit: Fit, form: str) -> pd.DataFrame:
    ours, theirs = fit.summary.set_index("stock"), table_3_2(form)
    theirs = theirs.loc[ours.index]
    columns = {
        "Region": ours.index,
        "Selectivity on": form,
        "Objective": common.paired(terms(fit).sum(axis=1), theirs["function_value"], ".0f"),
        "M": common.paired(ours["natural_mortality"], theirs["natural_mortality_per_year"]),
    }
    curves = [each.estimates["selectivity"].sel(fleet="gillnet").mean("year") for each in fit]
    for age in (4, 5, 6):
        means = [float(curve.sel(age=age) / curve.max()) for curve in curves]
        columns[f"Gillnet, age {age}"] = common.paired(means, theirs[f"age_{age}"])
    return pd.DataFrame(columns)


def _forecasts(fit: Fit) -> pd.DataFrame:
    theirs = common.published("haist1992_forecast").set_index("stock")
    table = {"Region": fit.summary["stock"].tolist()}
    for name, rows in fit.advice().groupby("recruitment", sort=False):
        printed = theirs.loc[rows["stock"], f"age_model_{name}_kt"]
        table[name.title()] = common.paired(rows["forecast_t"] / 1000, printed, ".1f")
    return pd.DataFrame(table)


def main() -> None:
    options = common.command_line(__doc__, "haist1992").parse_args()
    on_weight, on_age = fit_regions("easm-1992"), fit_regions("easm-1992-age")
    appendix = common.published("haist1992_numbers_at_age")
    biomass, numbers = (
        common.beside(on_weight, appendix),
        common.numbers_beside(on_weight, appendix),
    )

    found, ours = compare(on_weight), terms(on_weight)
    overview = pd.DataFrame(
        {
            "Region": found.index,
            "Correlation": found["correlation"],
            "Distance": found["distance"],
            "Distance in numbers": common.agreement(numbers)["distance"],
            "M": common.paired(found["m"], found["published_m"]),
            "q over the report's": found["q"],
        }
    )
    theirs = common.published("haist1992_objective_function").set_index("stock").loc[ours.index]
    by_term = pd.DataFrame(
        {"Region": ours.index}
        | {k.title(): common.paired(ours[k], -theirs[name], ".1f") for k, name in TERMS.items()}
    )
    selectivity = pd.concat([_selectivity(on_weight, "weight"), _selectivity(on_age, "age")])
    converged = sum(each.converged for each in (*on_weight, *on_age))
    text = f"""
## Haist & Schweigert 1992

`python experiments/reproduce_haist1992.py` fits `easm-1992` and `easm-1992-age`, unchanged, to
`bc1991-regions`. {converged} of 14 fits converge. The report used yearly weights at age and printed
only their means, so our selectivity on weight cannot vary by year as the report's does.

Spawning biomass and numbers at age under `easm-1992`, against Appendix 3:

{markdown_table(overview, {"Correlation": ".3f", "Distance": ".3f"})}

The negative log likelihood by term, without constants or priors, against Appendix 4:

{markdown_table(by_term)}

Both selectivity models, against Table 3.2. Gillnet selectivity is scaled to a maximum of 1.

{markdown_table(selectivity)}

Forecasts for 1992 in kt by recruitment, against the age-structured model in Table 4.1:

{markdown_table(_forecasts(on_weight))}
"""
    title = "Haist & Schweigert 1992, Appendix 3"
    files = {
        "biomass": biomass,
        "numbers": numbers,
        "biomass-plot": common.plot_beside(biomass, title),
    }
    common.write_results(options, "haist1992", text, files)


if __name__ == "__main__":
    main()
