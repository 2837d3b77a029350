"""Reproduce Schweigert (2004): M, q, biomass, numbers at age and the forecasts for 2005.

python experiments/reproduce_schweigert2004.py DFO_FOLDER
"""

import pandas as pd
import reconstruction as common
from validation_page import markdown_table

import herring_jax as hj
from herring_jax.api.fit_result import Fit
from herring_jax.model.spec import Model

APPENDIX = "schweigert2004_numbers_at_age"


def as_reported() -> Model:
    """`easm-2004` with two more details of the report's section 3.2 and Appendix 2."""
    details = {
        "fleets.gillnet.full_from_age": 7,
        "parameters.selectivity_weight_power.fixed": False,
    }
    return hj.load_model("easm-2004").replace(details, name="as-reported")


def fit_stocks(dfo: object, model: str | Model) -> Fit:
    stocks = common.with_published_index(dfo, common.published(APPENDIX))
    return hj.fit(stocks, model, progress=True)


def compare(fit: Fit) -> pd.DataFrame:
    """Agreement in biomass, with M and q, by stock."""
    ours = fit.summary.set_index("stock")
    theirs = common.published("schweigert2004_parameters").set_index("stock")
    return common.agreement(common.beside(fit, common.published(APPENDIX))).assign(
        m=ours["natural_mortality"],
        published_m=theirs["natural_mortality_per_year"],
        q=ours["q"],
        published_q=theirs["q_before_1988"],
    )


def _overview(fit: Fit) -> pd.DataFrame:
    found, numbers = compare(fit), common.numbers_beside(fit, common.published(APPENDIX))
    columns = {
        "Stock": found.index,
        "Model": fit.summary["model"].to_numpy(),
        "Correlation": found["correlation"],
        "Distance": found["distance"],
        "Distance in numbers": common.agreement(numbers)["distance"],
        "M": common.paired(found["m"], found["published_m"], ".3f"),
        "q": common.paired(found["q"], found["published_q"]),
    }
    return pd.DataFrame(columns)


def _forecasts(fit: Fit) -> pd.DataFrame:
    theirs = common.published("schweigert2004_forecast").set_index("stock").loc[list(common.STOCKS)]
    advice = fit.advice(cutoff_t=(theirs["cutoff_kt"] * 1000).to_dict())
    table = {"Stock": theirs.index, "Model": fit.summary["model"].to_numpy()}
    for name, rows in advice.groupby("recruitment", sort=False):
        printed = theirs[f"forecast_{name}_kt"]
        table[name.title()] = common.paired(rows["forecast_t"] / 1000, printed, ".1f")
    harvest_kt = advice.query("recruitment == 'average'")["harvest_t"] / 1000
    table["Harvest, average"] = common.paired(harvest_kt, theirs["harvest_average_kt"], ".1f")
    return pd.DataFrame(table)


def main() -> None:
    options = common.command_line(__doc__, "schweigert2004", needs_dfo=True).parse_args()
    fits = [fit_stocks(options.dfo, model) for model in ("easm-2004", as_reported())]
    every = [each for fit in fits for each in fit]
    appendix = common.published(APPENDIX)
    biomass, numbers = common.beside(every, appendix), common.numbers_beside(every, appendix)
    last = numbers.query("stock == 'SOG' and year == 2004 and age == 3").set_index("model")
    young = last["ours"] / last["published"]
    text = f"""
## Schweigert 2004

`python experiments/reproduce_schweigert2004.py DFO_FOLDER` fits 1951–2004 with the report's spawn
index. The catches, ages and weights are those of 2020: samples have been revised, and the report's
spawn-on-kelp removals are missing. {sum(each.converged for each in every)} of 10 fits converge.

`as-reported` is `easm-2004` with two more details of the report: gillnets select all fish from
age 7, and the exponent on weight is estimated.

Spawning biomass and numbers at age, against Appendix 2:

{markdown_table(pd.concat(map(_overview, fits)), {"Correlation": ".3f", "Distance": ".3f"})}

Forecasts and harvests for 2005 in kt, against Table 4.3. They agree less well than past
biomass, because the last year's samples cannot tell many young fish from highly available ones.
SOG differs most. There `easm-2004` has {young["easm-2004"]:.1f} times the report's age-3 fish
in 2004, and `as-reported` has {young["as-reported"]:.1f} times.

{markdown_table(pd.concat(map(_forecasts, fits)))}
"""
    title = "Schweigert 2004, Appendix 2"
    files = {
        "biomass": biomass,
        "numbers": numbers,
        "biomass-plot": common.plot_beside(biomass, title),
        "age-3-plot": common.plot_beside(numbers.query("age == 3"), title, "Age 3, 100,000 fish"),
    }
    common.write_results(options, "schweigert2004", text, files)


if __name__ == "__main__":
    main()
