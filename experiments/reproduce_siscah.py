"""Set the `siscah` models beside DFO's results of 2024 for the Strait of Georgia.

python experiments/reproduce_siscah.py SISCAH_FOLDER [--ensemble RUN]

DFO's results are read from the folder of the same name with `-results` after it. RUN is a saved
posterior of `siscah-ensemble` on the data to 2023; without one, the five are sampled.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import reconstruction as common
from validation_page import markdown_table, write_section

import herring_jax as hj
from herring_jax.assessment.record import Assessment

PAGE = Path(__file__).parents[1] / "docs" / "siscah.md"
FITS = {"EM": ("siscah", 2024), "OM1": ("siscah-om1", 2023)}
QUIRKS = list(hj.load_model("siscah").to_dict()["siscah"]["quirks"])
DFO_NAMES = {f"siscah-om{number}": f"OM{number}" for number in range(1, 6)}
DFO_NAMES["weighted"] = "ensemble"
POINTS = {
    "SB0, kt": ("sb0_t", "SB0_kt", 1000, ".1f"),
    "BMSY, kt": ("bmsy_t", "BMSY_kt", 1000, ".1f"),
    "MSY, kt": ("msy_t", "MSY_kt", 1000, ".1f"),
    "UMSY": ("umsy", "UMSY", 1, ".3f"),
}
"""Our quantity, DFO's, the ratio of their units, and a format."""


def theirs(folder: Path, table: str, fit: str) -> pd.DataFrame:
    rows = pd.read_csv(folder.with_name(f"{folder.name}-results") / f"{table}.csv")
    return rows[rows["fit"] == fit]


def headline(fit: Assessment) -> np.ndarray:
    """SB0, the last spawning biomass and the forecast, in tonnes."""
    if not fit.converged:
        raise SystemExit(f"{fit.label} did not converge. Nothing was written.")
    found = fit.estimates
    ends = [found[name][-1] for name in ("spawning_biomass_t", "forecast_t")]
    return np.array([found["unfished_biomass_t"], *ends], float)


def agreement(folder: Path, name: str, fit: Assessment) -> dict[str, Any]:
    estimates = fit.estimates
    terms = theirs(folder, "mode_objective", name).set_index("term")["value"]
    row = {"Model": f"`{fit.model.name}`", "Objective": f"{float(estimates['objective']):.6f}"}
    row["Less DFO's"] = f"{float(estimates['objective']) - terms['total']:.0e}"
    by_year = theirs(folder, "mode_by_year", name)[:-1]
    series = {
        "SB": estimates["spawning_biomass_t"].values / 1e3 / by_year["spawning_biomass_kt"],
        "Recruits": estimates["recruits"].values / 1e6 / by_year["recruits_age_1_millions"],
        "M": estimates["natural_mortality"].values / by_year["natural_mortality"],
    }
    return row | {label: f"{abs(ratio - 1).max():.0e}" for label, ratio in series.items()}


def at_modes(folder: Path) -> dict[str, pd.DataFrame]:
    """The agreement with DFO, each quirk's effect, and the advice with the quirks and without."""
    variants = {f"`{quirk}`": [quirk] for quirk in QUIRKS} | {"All": QUIRKS}
    agreements, effects = [], {}
    for name, (model_name, last_year) in FITS.items():
        model = hj.load_model(model_name)
        models = [
            model.replace({f"siscah.quirks.{quirk}": False for quirk in off}, name=f"off-{at}")
            for at, off in enumerate(variants.values())
        ]
        usual, *others = hj.fit(hj.load(folder, last_year=last_year), [model, *models])
        agreements.append(agreement(folder, name, usual))
        effects[name] = [100 * (headline(each) / headline(usual) - 1) for each in others]
    cells = np.vectorize("{:+z.1f} / {:+z.1f}".format)(effects["EM"], effects["OM1"])
    quirks = pd.DataFrame(cells, list(variants), ["SB0, %", "Last SB, %", "Forecast, %"])
    return {"agreement": pd.DataFrame(agreements), "quirks": quirks.reset_index(names="Off")}


def quotas(folder: Path) -> pd.DataFrame:
    rows, rule = [], hj.load_procedure("dfo-2024").rule
    for name in ("siscah", "siscah-corrected"):
        result: Any = hj.assess(folder, procedure=hj.Procedure(name, rule), backtest=0)
        tonnes = [*headline(result.get()), result.decision["harvest_t"].item()]
        rows.append([f"`{name}`", *tonnes])
    columns = ["Model", "SB0, t", "SB in 2024, t", "Forecast for 2025, t", "Quota, t"]
    return pd.DataFrame(rows, columns=columns)


def centres(folder: Path, posterior: Any) -> pd.DataFrame:
    """Our posterior medians, and in brackets how far each is from DFO's centre."""
    rows = []
    for each, sampling in zip(posterior, posterior.sampling.itertuples(), strict=True):
        wanted = theirs(folder, "posterior_summary", DFO_NAMES[each.model.name]).set_index("name")
        found = each.estimates
        ours = {
            ("SB0, kt", "SB0_kt"): float(found["unfished_biomass_t"]) / 1e3,
            ("R0, millions", "R0_millions"): float(found["unfished_recruitment"]) / 1e6,
            ("SB in 2023, kt", "SB_2023_kt"): float(found["spawning_biomass_t"][-1]) / 1e3,
        }
        row = {"Model": f"`{each.model.name}`"}
        for (label, name), value in ours.items():
            row[label] = f"{value:,.1f} ({value / wanted['centre'][name] - 1:+z.1%})"
        rows.append(row | {"R-hat": f"{sampling.max_rhat:.3f}", "Passes": each.converged})
    return pd.DataFrame(rows)


def reference_points(folder: Path, posterior: Any) -> pd.DataFrame:
    """Each model's from long simulations, with DFO's in brackets; then by other definitions."""

    def ours(model: str, table: pd.DataFrame, prefix: str = "simulated_") -> list[str]:
        found = table[table["model"] == model].set_index("quantity")["estimate"]
        return [f"{found[prefix + name] / unit:{spec}}" for name, _, unit, spec in POINTS.values()]

    usual, rows = posterior.reference_points(), {}
    for model, fit in DFO_NAMES.items():
        wanted = theirs(folder, "reference_points", fit).set_index("name")["value"]
        pairs = zip(ours(model, usual), POINTS.values(), strict=True)
        rows[f"`{model}`"] = [f"{own} ({wanted[name]:{spec}})" for own, (_, name, _, spec) in pairs]
    all_years = posterior.reference_points(years=(1951, 2023))
    rows["`weighted`, at the weights of all years"] = ours("weighted", all_years)
    rows["`weighted`, at those weights and with no noise"] = ours("weighted", usual, prefix="")
    return pd.DataFrame.from_dict(rows, "index", columns=list(POINTS)).reset_index(names="Model")


def main() -> None:
    parser = common.command_line(__doc__, "siscah")
    parser.add_argument("siscah", type=Path, help="the folder of DFO's tables of 2024")
    parser.add_argument("--ensemble", type=Path, help="a saved posterior, in place of sampling")
    parser.set_defaults(page=PAGE)
    options = parser.parse_args()
    folder = options.siscah.resolve()

    if options.ensemble:
        posterior = hj.open_run(options.ensemble)
    else:
        posterior = hj.sample(hj.load(folder, last_year=2023), "siscah-ensemble", progress=True)
    tables = at_modes(folder) | {"quotas": quotas(folder)}
    tables["posteriors"] = centres(folder, posterior)
    tables["reference-points"] = reference_points(folder, posterior)
    for name, table in tables.items():
        text = markdown_table(table, ",.0f")
        write_section(name, text, options.page)
        print(text, end="\n\n")


if __name__ == "__main__":
    main()
