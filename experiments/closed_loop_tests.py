"""Test procedures on DFO's ensemble for the Strait of Georgia, and write the manual's tables.

    herring sample SISCAH_DATA --last-year 2023 --model siscah-ensemble --out ensemble
    python experiments/closed_loop_tests.py ensemble [PART ...]

The parts are `dfo`, `gap`, `tune` and `default`. Each keeps its refits under `--out`, and goes on
from there. Remove that folder to start afresh.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from validation_page import PAGE, markdown_table, write_section

import herring_jax as hj
from herring_jax.advice import operating
from herring_jax.advice.closed_loop import noise_of

# DFO's 2024 advice for the Strait of Georgia (Science Advisory Report 2024/041), by harvest rate.
THEIRS = pd.DataFrame(
    {
        "p_above_limit": [0.925, 0.811, 0.748, 0.658],
        "mean_catch_t": [0.0, 9127, 11831, 15214],
        "aav": [0, 0.256, 0.294, 0.336],
    },
    index=[0, 0.1, 0.14, 0.2],
)
THEIR_SB0_T, SHARES = 90_200, (0.3, 0.4, 0.5, 0.6)
THEIR_UNFISHED = [0.93, 0.89, 0.83, 0.76, 99_500.0]
"""With no fishing: the chances of being above those shares of SB0, and the spawners of 2038."""
SCORES = {
    "p_above_limit": ("P(SB ≥ limit)", ".3f"),
    "mean_catch_t": ("Mean catch, t", ",.0f"),
    "aav": ("AAV", ".1%"),
}


def kept(folder: Path, run: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    if not (folder / "run.json").exists():
        run(*arguments, resume=folder / "jobs", progress=True, **options).save(folder)
    return hj.open_run(folder)


def written(name: str, page: str, *paragraphs: str) -> None:
    print(*paragraphs, sep="\n\n")
    write_section(name, "\n\n".join(paragraphs), PAGE.with_name(page))


def shown(row: Any, score: str) -> str:
    spec, error = SCORES[score][1], row.get(f"{score}_se")
    return f"{row[score]:{spec}}" + (f" ± {error:{spec}}" if error else "")


def by_rule(result: Any) -> str:
    rows = [
        {"Rule": f"`{row['rule']}`"} | {SCORES[score][0]: shown(row, score) for score in SCORES}
        for row in result.table.to_dict("records")
    ]
    return markdown_table(pd.DataFrame(rows))


def size_of(result: Any) -> str:
    table, settings = result.table, result.settings
    text = (
        f"{settings['replicates']} replicates of {settings['years']} years; ± is one Monte Carlo "
        f"standard error. Of {table['refits'].sum():,} assessments, "
        f"{table['failed_refits'].sum()} failed."
    )
    return text if result.converged else f"{text} **Not converged:** {table['warning'].max()}"


def dfo(given: argparse.Namespace) -> None:
    """DFO's own test of its hockey stick, at four rates."""
    theirs = hj.load_procedure("dfo-2024")
    procedures = [
        replace(theirs.with_rule(theirs.rule.table | {"rate": rate}), name=f"rate-{rate:g}")
        for rate in THEIRS.index[1:]
    ]
    size = {"replicates": given.replicates or 500}
    result = kept(given.out / "dfo", hj.mse, given.ensemble, procedures=procedures, **size)
    tables = {"DFO": THEIRS, "ours": result.table.set_axis(THEIRS.index)}
    rows = [
        {"Largest harvest rate": f"{label}: {source}"} | by_rate(table, score)
        for score, (label, _) in SCORES.items()
        for source, table in tables.items()
    ]
    written("dfo", "closed-loop.md", markdown_table(pd.DataFrame(rows)), size_of(result))


def by_rate(table: pd.DataFrame, score: str) -> dict[str, str]:
    return {f"{rate:g}": shown(row, score) for rate, row in table.iterrows()}


def persistent_noise(correlations: np.ndarray, *arguments: Any) -> tuple:
    """The loop's own noise in recruits and in M, with these correlations from year to year."""
    noise, keys = noise_of(*arguments)
    both, fresh = noise[..., :2], np.sqrt(1 - correlations**2)
    for year in range(1, noise.shape[1]):
        both[:, year] = correlations * both[:, year - 1] + fresh * both[:, year]
    return noise, keys


def gap(given: argparse.Namespace) -> None:
    """With no fishing no estimator plays a part, so the projections alone can be compared."""
    posterior = hj.open_run(given.ensemble)
    change = {"siscah.projected_curve_is_mean": True}
    corrected = tuple(
        replace(each, model=each.model.replace(change, name=each.model.name)) for each in posterior
    )
    cases = {
        "Ours": (posterior, 0.0, 0.0),
        "With the curve as the mean of recruits": (replace(posterior, assessments=corrected), 0, 0),
        "With a correlation of 0.5 in M": (posterior, 0.0, 0.5),
        "With a correlation of 0.5 in recruits": (posterior, 0.5, 0.0),
    }
    rows = {"DFO": THEIR_UNFISHED}
    for name, (truth, *correlations) in cases.items():
        with patch.object(operating, "noise_of", partial(persistent_noise, np.array(correlations))):
            paths = hj.mse(truth, {"no-fishing": {}}, replicates=2000).paths
        spawners_t = paths["spawning_biomass_t"]
        last_t = spawners_t[paths["year"] == paths["year"].max()].median()
        rows[name] = [*((spawners_t > k * THEIR_SB0_T).mean() for k in SHARES), last_t]
    columns = [
        *(f"P(SB > {share * THEIR_SB0_T / 1000:.0f} kt)" for share in SHARES),
        "SB in 2038, t",
    ]
    table = pd.DataFrame.from_dict(rows, "index", columns=columns).reset_index(names="No fishing")
    written("gap", "closed-loop.md", markdown_table(table, {columns[-1]: ",.0f"}))


def tune(given: argparse.Namespace) -> None:
    """`herring tune` with its defaults."""
    result = kept(given.out / "tune", hj.tune, given.ensemble, replicates=given.replicates or 500)
    rules = [f"- `{name}`: {each.rule.describe()}." for name, each in result.procedures.items()]
    written("tune", "tuning.md", by_rule(result), "\n".join(rules), size_of(result))
    result.plot_frontier().savefig(PAGE.with_name("figures") / "frontier.png", dpi=130)


def default(given: argparse.Namespace) -> None:
    """`cutoff-20`, and how often its 90% interval for next year's run holds the truth."""
    options: dict[str, Any] = {"procedures": "cutoff-20", "replicates": given.replicates or 100}
    result = kept(given.out / "default", hj.mse, given.ensemble, **options)
    written("default", "advice.md", by_rule(result), size_of(result))

    options["replicates"] = max(options["replicates"] // 5, 2)
    others = [kept(given.out / f"default-{run.name}", hj.mse, run, **options) for run in given.also]
    # The first year is left out, since all replicates share its forecast.
    paths = pd.concat(each.paths.query("year > year.min()") for each in (result, *others))
    paths = paths.dropna(subset="run_low_t").reset_index(drop=True)
    groups = [(("All", "all"), paths), *paths.groupby(["draw_from", "stock"], sort=False)]
    table = pd.DataFrame({"Truth": a, "Stock": b} | coverage(rows) for (a, b), rows in groups)
    formats = dict.fromkeys(table.columns[3:7], ".0%") | {"Upper / lower end": ".1f"}
    written("true-run", "forecast.md", markdown_table(table, formats | {"Its SE": ".1%"}))


def coverage(rows: pd.DataFrame) -> dict[str, float]:
    """The standard error is from the spread between replicates, whose years are correlated."""
    is_below = rows["prefishery_biomass_t"] < rows["run_low_t"]
    is_above = rows["prefishery_biomass_t"] > rows["run_high_t"]
    held = ~is_below & ~is_above
    return {
        "Forecasts": len(rows),
        "Held": held.mean(),
        "Its SE": held.groupby([rows[key] for key in ("stock", "model", "replicate")]).mean().sem(),
        "Truth below": is_below.mean(),
        "Truth above": is_above.mean(),
        "Upper / lower end": np.median(rows["run_high_t"] / rows["run_low_t"]),
    }


def main() -> None:
    parts = {each.__name__: each for each in (dfo, gap, tune, default)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ensemble", type=Path, help="the run of `herring sample`")
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument("--replicates", type=int, help="default: 500, or 100 for `default`")
    parser.add_argument("--also", type=Path, nargs="+", default=[], help="other posteriors")
    parser.add_argument("--out", type=Path, default=Path("runs/closed-loop-tests"))
    given = parser.parse_args()
    if not set(given.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    for name in given.parts or parts:
        parts[name](given)


if __name__ == "__main__":
    main()
