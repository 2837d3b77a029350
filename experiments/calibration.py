"""Simulation-based calibration of the posteriors (Talts et al. 2018).

Each replicate draws parameters from a model's own prior, simulates data on the sampling
design of SOG in bc1991, and samples the posterior from the default start. If all is right, the
truth is one more draw: its rank is uniform, and 90% intervals cover it nine times in ten.

    python experiments/calibration.py [--replicates 100] [--model easm-2 ...]

It exits with status 1 if a coverage is inconsistent with 90%.
"""

import argparse
import sys
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from validation_page import PAGE, markdown_table, write_section

import herring_jax as hj
from herring_jax.api.sample import frame_at_mode
from herring_jax.assessment import per_draw
from herring_jax.assessment.prior_draws import draw_prior
from herring_jax.assessment.solve import Task, solve_task
from herring_jax.data.stock import Stock
from herring_jax.execution.parallel_work import cores, in_threads
from herring_jax.execution.progress import track
from herring_jax.files.text import write_csv
from herring_jax.inference.sampling.chains import Chains
from herring_jax.inference.sampling.mixing import mixing

CHAINS, DRAWS = 2, 300
SIGNIFICANCE = 0.01
PROPER = Path(__file__).resolve().parents[1] / "tests" / "release" / "models"
"""The named models with normal priors on fishing and on the level of recruitment."""


def targets(task: Task, points: np.ndarray) -> dict[str, np.ndarray]:
    found = per_draw.for_each(per_draw.quantities, task.problem, points)["headline"]
    return {
        "last-year biomass": found["spawning_biomass_t"][:, len(task.stock.years) - 1],
        "mean M": found["mean_natural_mortality"],
    }


def simulated_stock(design: Task, truth: np.ndarray, random: np.random.Generator) -> Stock:
    new = per_draw.predict(design.problem, truth, random)["simulated"]
    stock = design.stock
    by_year = {name: np.moveaxis(each[0], -1, 0)[: len(stock.years)] for name, each in new.items()}
    return replace(
        stock,
        catch_n=np.where(stock.catch_n > 0, by_year["catch"], np.nan),
        age_proportions=np.where(stock.age_proportions >= 0, by_year["ages"], np.nan),
        index_t=np.choose(stock.is_dive, by_year["index"].T),
    )


def replicate(design: Task, pool: Executor, seed: int, number: int) -> list[dict[str, object]]:
    random = np.random.default_rng([seed, number])
    truth = draw_prior(design.problem, 1, random)
    task = Task.build(simulated_stock(design, truth, random), design.model)
    frame = frame_at_mode(task, solve_task(task))
    chains = Chains(task.problem.for_sampling(), frame, CHAINS, random, pool, lambda: None)
    draws = chains.draw(DRAWS)
    if chains.retune(draws, diverging=False):
        draws = chains.draw(DRAWS)
    true, sampled = targets(design, truth), targets(task, np.concatenate(draws["x"]))
    return [
        {
            "model": design.model.name,
            "quantity": name,
            "replicate": number,
            "rank": np.mean(values < true[name][0]),
            "rhat": mixing(values.reshape(CHAINS, DRAWS, 1))["rhat"].item(),
        }
        for name, values in sampled.items()
    ]


def summarise(ranks: pd.DataFrame) -> pd.DataFrame:
    """Every replicate counts, however well its chains mixed."""
    rows = []
    for (model, quantity), group in ranks.groupby(["model", "quantity"], sort=False):
        covered = int(group["rank"].between(0.05, 0.95).sum())
        rows.append(
            {
                "Model": model,
                "Quantity": quantity,
                "Data sets": len(group),
                "Covered": covered,
                "p, coverage is 90%": stats.binomtest(covered, len(group), 0.9).pvalue,
                "p, ranks are uniform": stats.kstest(group["rank"], "uniform").pvalue,
                "R-hat over 1.05": int((~(group["rhat"] <= 1.05)).sum()),
            }
        )
    return pd.DataFrame(rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--model", action="append")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("runs/calibration"))
    parser.add_argument("--page", type=Path, default=PAGE)
    options = parser.parse_args()

    stock = hj.load("bc1991")["SOG"]
    stock = replace(stock, sample_size=np.round(stock.sample_size))  # Samples are of whole fish.
    rows = []
    with ThreadPoolExecutor(cores()) as pool:
        for name in options.model or ["easm-2", "nasm-3"]:
            design = Task.build(stock, hj.load_model(PROPER / f"{name}.toml"))
            one = partial(replicate, design, pool, options.seed)
            with track(f"Calibrating {name}", options.replicates) as advance:
                for found in in_threads(one, range(options.replicates)):
                    rows += found
                    advance()
    options.out.mkdir(parents=True, exist_ok=True)
    write_csv(pd.DataFrame(rows), options.out / "ranks.csv")
    table = summarise(pd.DataFrame(rows))
    print(table.to_string(index=False))
    text = (
        "## Calibration of the posteriors\n\n"
        f"`python experiments/calibration.py --replicates {options.replicates}` "
        "draws parameters from each model's own prior, "
        "simulates data on the design of SOG in `bc1991`, and samples from the default start with "
        f"{CHAINS} chains of {DRAWS} draws (Talts et al. 2018). The table counts the 90% intervals "
        "that cover the truth, with no data set left out. This tests the sampler and the "
        "likelihoods when the model is true, not whether it is true of herring. No stock can be "
        "drawn from a flat prior, so the models here have normal priors on fishing and on the "
        "level of recruitment.\n\n"
    )
    write_section("calibration", text + markdown_table(table), options.page)
    return int((table["p, coverage is 90%"] < SIGNIFICANCE).any())


if __name__ == "__main__":
    sys.exit(main())
