"""Set SOG's reference points and hockey-stick table beside those of Fisheries and Oceans Canada.

python experiments/compare_closed_loop.py DFO_FOLDER

The posterior and the closed loop with refits are kept in the output folder, and are used again if
they are there. Remove the folder to start afresh.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
import reconstruction as common
from validation_page import markdown_table

import herring_jax as hj
from herring_jax.advice import paths as draws
from herring_jax.advice.equilibrium import maximum_yield
from herring_jax.inference import scales

# DFO's 2024 advice for the Strait of Georgia (pbs-assess/herringfsar), from data to 2023.
THEIR_POINTS = {"sb0_t": 90_200.0, "bmsy_t": 39_100.0, "umsy": 0.188}
THEIR_BIOLOGY = {"natural_mortality": 0.56, "mortality_density": 4.5, "steepness": 0.7}
THEIR_TABLE = pd.DataFrame(
    {
        "p_above_limit": [0.925, 0.811, 0.782, 0.748, 0.658],
        "mean_catch_t": [0.0, 9127, 10529, 11831, 15214],
        "aav": [0, 0.256, 0.271, 0.294, 0.336],
    },
    index=[0, 0.1, 0.12, 0.14, 0.2],
)

TEXT = """
## Reference points and closed loop

`python experiments/compare_closed_loop.py DFO_FOLDER` samples `nasm-ddm` for SOG with data to
{last_year}, and sets the results beside DFO's 2024 advice. DFO used another model, SISCAH, and data
to 2023, so this is a comparison and not a test. `nasm-ddm` centres its priors on DFO's Mb, m1 and
steepness, and fixes DFO's two standard deviations. Nothing was tuned to the results below.

{points}

**Our stock is larger and much more productive than DFO's.** Brackets hold 95% intervals.

- Our medians are Mb {biology[natural_mortality]:.2f}, m1 {biology[mortality_density]:.1f} and
  steepness {biology[steepness]:.2f}, against DFO's 0.56, 4.5 and 0.7. With a larger m1, M does not
  rise until biomass is lower. The last row shows how much of the gap that explains.
- Weight at age has fallen, so SB0 depends on the years that are averaged, as the third row shows.
- The recruitment SD is fixed at 0.8, and the bias correction raises R0 with it. By the Laplace
  approximation it is {recruitment_sd} and that of M is {mortality_sd}; SB0 at the mode is then
  {estimated_sb0_kt:.0f} kt.
- DFO's own model of 2020 is as far from SISCAH; see [the bridge](#from-iscam-to-nasm-ss). SISCAH
  was not run, so its seasons and its catchability could not be tried in turn. Our harvest rate is
  the catch over the spawning run, and the same catch is a smaller share of any earlier biomass.

The hockey stick has its points at 0.3 and 0.6 SB0, with 100 replicates of 15 years. ± is one Monte
Carlo standard error. A dash marks a rate that was not run with refits; `--refit` adds it.

{rules}

- Of {refits:,} assessments in the loop, {failed} failed to converge. At a rate of {rate:g}, their
  log forecast error has mean {loop[forecast_bias]:.2f}, SD {loop[forecast_sd]:.2f} and lag-one
  correlation {loop[forecast_correlation]:.2f}.
- Risk rises more slowly with the rate than in DFO's table, as it should for a more productive
  stock. **A rate that passes here can fail under DFO's operating model.**
- Catch varies about twice as much as DFO's. The forecast is on the rule's slope in {on_slope:.0%}
  of years, because our SB0 is high, and there a change in it moves both the biomass and the rate.
- Quick mode shows a little less risk than refits do, and more variable catch. A likely reason is
  that a real assessment pulls an uncertain cohort towards the mean, and so errs high just when the
  stock is low.
"""


def kept(folder: Path, make: Callable[[], Any]) -> Any:
    if not (folder / "run.json").exists():
        make().save(folder)
    return hj.open_run(folder)


def points_table(posterior: Any) -> pd.DataFrame:
    """Our reference points, and what becomes of them under each difference that we can undo."""

    def ours(**options: Any) -> list[str]:
        rows = posterior.reference_points(**options).set_index("quantity").loc[list(THEIR_POINTS)]
        return [
            "{} ({}–{})".format(*(shown(name, row[end]) for end in ("estimate", "lower", "upper")))
            for name, row in rows.iterrows()
        ]

    def shown(name: Any, value: float) -> str:
        return f"{value / 1000:.1f}" if name.endswith("_t") else f"{value:.2f}"

    task, points = posterior._points(posterior.get())
    points = points[:: max(1, len(points) // draws.BLOCK)][: draws.BLOCK].copy()
    for name, value in THEIR_BIOLOGY.items():
        slot = task.problem.parameters.slot(name)
        points[:, slot.offset] = scales.to_working(value, slot.range)
    start = draws.in_blocks(task.problem, points)[0]
    best = jax.jit(jax.vmap(maximum_yield))(start.reference)
    swapped = np.median([start.unfished_t, best.spawning_biomass_t, best.harvest_rate], axis=1)

    last = int(task.stock.years[-1])
    rows = {
        "DFO": [*map(shown, THEIR_POINTS, THEIR_POINTS.values())],
        "Ours, with the weights of all years": ours(),
        f"Ours, with the weights of {last - 4}–{last}": ours(years=(last - 4, last)),
        "Ours, with DFO's Mb, m1 and steepness put in": [*map(shown, THEIR_POINTS, swapped)],
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["SB0, kt", "BMSY, kt", "UMSY"])
    return table.reset_index(names="Source")


def by_rate(result: Any) -> pd.DataFrame:
    table = result.table
    return table.set_axis([result.settings["rules"][name].get("rate", 0) for name in table["rule"]])


def rules_table(refitted: pd.DataFrame, quick: pd.DataFrame) -> pd.DataFrame:
    measures = {
        "p_above_limit": ("P(SB ≥ 0.3 SB0)", ".3f"),
        "mean_catch_t": ("Mean catch, t", ",.0f"),
        "aav": ("AAV", ".0%"),
    }
    rows = []
    for name, (label, spec) in measures.items():
        for source, table in {"DFO": THEIR_TABLE, "Refits": refitted, "Quick": quick}.items():
            cells = {
                f"{rate:g}": f"{row[name]:{spec}}"
                + (f" ± {row[f'{name}_se']:{spec}}" if row.get(f"{name}_se") else "")
                for rate, row in table.iterrows()
            }
            rows.append({"Largest harvest rate": f"{label}: {source}"} | cells)
    return pd.DataFrame(rows)


def main() -> None:
    parser = common.command_line(__doc__, "closed-loop", needs_dfo=True)
    parser.add_argument("--refit", type=float, nargs="+", default=[0.14], help="rates to refit at")
    options = parser.parse_args()

    stocks = hj.load(options.dfo, stocks=["SOG"])
    posterior = kept(
        options.out / "posterior", lambda: hj.sample(stocks, "nasm-ddm", progress=True)
    )
    refitted = kept(
        options.out / "refit",
        lambda: hj.mse(
            posterior,
            {"hockey-stick": {"rate": options.refit}},
            resume=options.out / "refit" / "jobs",
            progress=True,
        ),
    )
    quick = hj.mse(posterior, {"hockey-stick": {"rate": [*THEIR_TABLE.index[1:]]}}, quick=True)
    if not (refitted.converged and quick.converged):
        raise SystemExit("The posterior or the refits failed their checks. Nothing was written.")

    tested, loop = by_rate(refitted), refitted.table.iloc[-1]
    biology = posterior.parameters.set_index("parameter")["estimate"]
    free = {f"parameters.{name}_sd.fixed": False for name in ("recruitment", "mortality")}
    estimated = hj.fit(stocks, hj.load_model("nasm-ddm").replace(free))
    sds = estimated.parameters.set_index("parameter")
    recruitment_sd, mortality_sd = (
        f"{sds['estimate'][name]:.2f} ± {sds['se'][name]:.2f}"
        for name in ("recruitment_sd", "mortality_sd")
    )
    paths = refitted.paths[refitted.paths["rule"] == loop["rule"]]
    on_slope = (paths["quota_t"] / paths["forecast_t"]).between(1e-9, tested.index[-1] - 1e-9)
    text = TEXT.format(
        last_year=stocks[0].years[-1],
        points=markdown_table(points_table(posterior)),
        biology=biology,
        recruitment_sd=recruitment_sd,
        mortality_sd=mortality_sd,
        estimated_sb0_kt=estimated.summary["unfished_biomass_t"].item() / 1000,
        rules=markdown_table(rules_table(tested, by_rate(quick))),
        refits=tested["refits"].sum(),
        failed=tested["failed_refits"].sum(),
        rate=tested.index[-1],
        loop=loop,
        on_slope=on_slope.mean(),
    )
    files = {"mse_refit": refitted.table, "mse_quick": quick.table}
    common.write_results(options, "closed-loop", text, files | {"quick": quick.plot_trade_off()})


if __name__ == "__main__":
    main()
