"""Reproduce the reconstructions of Fu et al. (2004): four models, five stocks, two spans of years.

python experiments/reproduce_fu2004.py DFO_FOLDER
"""

from collections.abc import Iterable, Sequence

import pandas as pd
import reconstruction as common
from validation_page import markdown_table

import herring_jax as hj
from herring_jax.assessment.record import Assessment
from herring_jax.data.stock import Stock
from herring_jax.model.library import ModelLike
from herring_jax.model.spec import Model

APPENDIX = "fu2004_spawning_biomass"
MODELS = ("easm-1", "easm-2", "nasm-3", "nasm-4")
WEIGHTS = {
    "easm": {
        "ages.sample_size": "aged",
        "ages.sample_size_cap": None,
        "ages.sample_size_factor": 0.3,
        "parameters.index_sd.value": 0.005**0.5,
        "parameters.catch_sd.value": 0.005**0.5,
    },
    "nasm": {
        "ages.likelihood": "lognormal",
        "ages.add_constant": 1e-4,
        # Every sample has the same weight.
        "ages.sample_size_cap": 1.0,
        "ages.reference_sample_size": 1.0,
        "parameters.age_sd.value": 0.7,
        "parameters.age_sd.fixed": True,
    },
}
# From the report's Discussion, in the order of common.STOCKS.
M_WITH_BIOMASS = (-0.55, -0.55, -0.48, -0.22, -0.36)
M_WITH_INDEX = (-0.12, -0.12, 0.11, -0.04, 0.04)
COUNTED = {
    "virgin_recruitment": ("R0", ["unfished_recruitment"]),
    "mean_recruitment_or_abundance": ("Mean recruitment", ["mean_recruitment"]),
    "recruitment_deviations": ("Cohorts", ["recruits", "initial_deviations"]),
    "fishing_mortality": ("Fishing", ["fishing_mortality", "exploitation", "fishing_deviations"]),
    "gillnet_selectivity": (
        "Selectivity on weight",
        ["selectivity_weight50", "selectivity_weight_slope"],
    ),
    "gear_selectivity_shape": ("Selectivity slopes", ["selectivity_slope"]),
    "gear_selectivity_age_50": ("Selectivity a50", ["selectivity_a50", "selectivity_deviations"]),
    "availability_slope": ("Availability slope", ["availability_slope"]),
    "availability_age_50": ("Availability a50", ["availability_a50", "availability_deviations"]),
    "natural_mortality": ("M", ["natural_mortality", "yearly_mortality"]),
    "q": ("q", ["q"]),
}


def weighted(name: ModelLike) -> Model:
    """A model with this reproduction's weights, which are the same for all stocks."""
    model = hj.load_model(name)
    return model.replace(WEIGHTS[model.family], name=model.name)


def load_stocks(dfo: object) -> list[Stock]:
    return common.with_published_index(dfo, common.published(APPENDIX))


def biomass_beside(fit: Iterable[Assessment]) -> pd.DataFrame:
    appendix = common.published(APPENDIX)
    columns = {each: f"{each.model.name.rstrip('*').replace('-', '_')}_t" for each in fit}
    return pd.concat([common.beside([each], appendix, name) for each, name in columns.items()])


def two_slopes(stock: Stock) -> Assessment:
    """nasm-3 with one slope for the winter and seine fleets: the best of a grid, by objective."""
    tried = []
    for slope in (1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 7.0):
        shared = {
            "parameters.selectivity_slope.fixed": ["winter", "seine"],
            "parameters.selectivity_slope.value": {"winter": slope, "seine": slope, "gillnet": 2.0},
        }
        tried.append(hj.fit(stock, weighted("nasm-3").replace(shared)).get())
    return min(tried, key=lambda each: (not each.converged, float(each.estimates["objective"])))


def _alternatives(stocks: Sequence[Stock]) -> pd.DataFrame:
    nasm = weighted("nasm-3")
    fits: dict[str, Iterable[Assessment]] = {
        "`easm-1` as shipped": hj.fit(stocks, "easm-1"),
        "`nasm-3` as shipped, with multinomial ages": hj.fit(stocks, "nasm-3"),
        "`nasm-3`, two selectivity slopes": list(map(two_slopes, stocks)),
        "`nasm-3`, exact catch": hj.fit(stocks, nasm.replace({"catch.exact": True})),
        "`nasm-3`, index SD 0.5": hj.fit(stocks, nasm.replace({"parameters.index_sd.value": 0.5})),
    }
    rows = {name: common.agreement(biomass_beside(fit))["distance"] for name, fit in fits.items()}
    return pd.DataFrame(rows).T.reset_index(names="Variant")


def _overview(whole: Sequence[Assessment], recent: Sequence[Assessment]) -> pd.DataFrame:
    found = common.agreement(biomass_beside(whole), ("model", "stock"))
    rows = []
    for long, short in zip(whole, recent, strict=True):
        both = [each.estimates.where(each.converged) for each in (long, short)]
        ratio = both[1]["spawning_biomass_t"] / both[0]["spawning_biomass_t"]
        rows.append(
            {"Model": long.model.name, "Stock": long.stock.name}
            | dict(found.loc[long.model.name, long.stock.name].rename(str.title))
            | {"M": float(both[0]["mean_natural_mortality"]), "q": float(both[0]["q"])}
            | {"M from 1972": float(both[1]["mean_natural_mortality"])}
            | {"q from 1972": float(both[1]["q"]), "Biomass from 1972": float(ratio.median())}
        )
    return pd.DataFrame(rows)


def age_residual_sums(fit: Iterable[Assessment]) -> pd.DataFrame:
    """Table 3: predicted less observed proportions, summed over samples, by age."""
    theirs, rows = common.published("fu2004_age_residual_sums").set_index(["stock", "model"]), []
    for each in fit:
        residuals = each.estimates["ages_predicted"] - each.estimates["ages_observed"]
        labels = {"stock": each.stock.name, "model": each.model.name}
        printed = theirs.loc[each.stock.name, each.model.name.upper()]
        for age, total in residuals.sum(["fleet", "year"]).to_series().items():
            rows.append(labels | {"age": age, "ours": total, "published": printed[f"age_{age}"]})
    return pd.DataFrame(rows)


def _table_3(sums: pd.DataFrame) -> pd.DataFrame:
    rows = sums[sums["model"].isin(["easm-1", "nasm-3"]) & (sums["age"] <= 7)]
    rows = rows.assign(cell=common.paired(rows["ours"], rows["published"], ".1f"))
    table = rows.pivot_table("cell", ["model", "stock"], "age", "first", sort=False)
    return table.add_prefix("Age ").reset_index(names=["Model", "Stock"])


def _correlations(fit: Sequence[Assessment]) -> pd.DataFrame:
    def with_m(name: str) -> list[float]:
        series = [each.estimates[["natural_mortality", name]].to_dataframe() for each in fit]
        return [pair.corr().iloc[0, 1] for pair in series]

    columns = {
        "Stock": common.STOCKS,
        "M with spawning biomass": common.paired(with_m("spawning_biomass_t"), M_WITH_BIOMASS),
        "M with the index": common.paired(with_m("index_observed_t"), M_WITH_INDEX),
    }
    return pd.DataFrame(columns)


def parameter_counts(fit: Iterable[Assessment]) -> pd.DataFrame:
    """Table 2: our free parameters in the report's groups, for fits of one stock."""
    theirs = common.published("fu2004_parameter_counts").set_index("parameter")
    table = {"Parameters": [*(label for label, _ in COUNTED.values()), "Total"]}
    for each in fit:
        free = each.estimates["parameter_free"].to_series()
        counts = free.groupby(lambda name: name.partition("[")[0]).sum()
        ours = [counts[counts.index.isin(names)].sum() for _, names in COUNTED.values()]
        printed = theirs.loc[[*COUNTED, "total"], each.model.name.replace("-", "_")]
        table[each.model.name] = common.paired([*ours, free.sum()], printed, "d")
    return pd.DataFrame(table)


def main() -> None:
    options = common.command_line(__doc__, "fu2004", needs_dfo=True).parse_args()
    stocks = load_stocks(options.dfo)
    whole, recent = (
        [each for name in MODELS for each in hj.fit(span, weighted(name), progress=True)]
        for span in (stocks, [stock.between(1972) for stock in stocks])
    )
    biomass, sums = biomass_beside(whole), age_residual_sums(whole)
    counted = [each for each in whole if each.stock.name == "HG"]
    counted += hj.fit(stocks[0], [weighted("nasm-1"), weighted("nasm-2")])
    converged = sum(each.converged for each in whole + recent)
    formats = {"Correlation": ".3f", "Distance": ".3f", "Offset": "+.2f"}
    text = f"""
## Fu et al. 2004: reconstructions

`python experiments/reproduce_fu2004.py DFO_FOLDER` fits four models to 1951–2003 and 1972–2003,
with the report's spawn index. {converged} of 40 fits converge.

The report does not give its data weights. These serve all stocks. They were chosen, from about
thirty sets, for their agreement with the report, so that agreement is not an independent test.

| Models | Ages | Index | Catch |
|---|---|---|---|
| EASM | Multinomial, 0.3 × fish aged | Variance 0.005 | Variance 0.005 |
| NASM | Lognormal, SD 0.7 for every sample, with 0.0001 added to proportions | SD 0.3 | SD 0.07 |

Spawning biomass against Appendices 2–6. The last column is the short fit's median ratio to the
long one. The report shows M, q and the fits from 1972 only in figures, which were not compared. Its
text says that from 1972 `nasm-4` has a higher q for HG and PRD, and `easm-2` a lower q for WCVI.

{markdown_table(_overview(whole, recent), formats)}

Our `nasm-3` is below the report's in the three northern stocks. There the report's biomass before
1988 is 1.5 to 2 times the index although q is 1, which suggests that its index had little weight.
Less weight brings the north closer and takes SOG further away. Distances under other choices:

{markdown_table(_alternatives(stocks), ".3f")}

Predicted less observed proportions at age, summed over samples, against Table 3. The report's EASM
rows for HG, PRD and WCVI do not sum to zero over ages, as ours must. Both versions of `nasm-3`
predict too many fish at age 4 and too few at 6 and 7, but they disagree at age 5.
`age-residuals.csv` has all ages and models.

{markdown_table(_table_3(sums))}

Correlations of yearly M under `nasm-3`, against the Discussion. Ours follows the index more
closely than the report's, so its M is correlated with the index too.

{markdown_table(_correlations([each for each in whole if each.model.name == "nasm-3"]))}

Free parameters for HG, against Table 2, which names no stock:

{markdown_table(parameter_counts(sorted(counted, key=lambda each: each.model.name)))}

- Our yearly M, availability, a50 and fishing rates vary about a level, which is one more parameter
  for each series.
- The report has 65 fisheries, each with one F or one a50. We have a rate for every catch and an a50
  for every age sample in DFO's files, test fisheries included.
- The report's NASM takes catch as exact, with no fishing parameters. `catch.exact` does the same.
- Each of our three fleets has its own selectivity slope. The report has two.
"""
    title = "Fu et al. 2004, Appendices 2–6"
    from_1972 = biomass_beside(recent)
    files = {"biomass": biomass, "biomass-from-1972": from_1972, "age-residuals": sums}
    for family in ("easm", "nasm"):
        for suffix, pairs in (("", biomass), ("-from-1972", from_1972)):
            own = pairs[pairs["model"].str.startswith(family)]
            note = ", beside our fits from 1972" * bool(suffix)
            files[f"{family}{suffix}-plot"] = common.plot_beside(own, title + note)
    common.write_results(options, "fu2004-reconstructions", text, files)


if __name__ == "__main__":
    main()
