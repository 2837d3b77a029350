"""Make the built-in data sets from the tables of Haist & Schweigert 1992 and Schweigert 2004.

    python experiments/make_builtin_data.py PUBLISHED_FOLDER [--out FOLDER]

PUBLISHED_FOLDER holds the reports' tables as CSV files.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from herring_jax.data.sources import BUILT_IN_FOLDER
from herring_jax.files.text import write_csv

AGES = [f"age_{age}" for age in range(2, 11)]
KEYS = ["stock", "year", "fleet"]
WHOLE_STOCK = {"SOG_N": "SOG", "SOG_S": "SOG", "WCVI_S": "WCVI", "WCVI_N": "WCVI"}
LAST_YEAR = 1991
CUTOFF_YEAR = 2005

Tables = dict[str, pd.DataFrame]


def read_fisheries(published: Path) -> pd.DataFrame:
    """One row per region, year and fleet. A token catch marks a sample, and becomes zero."""
    rows = pd.read_csv(published / "haist1992_age_composition.csv")
    rows = rows.rename(columns={f"{age}_pct": age for age in AGES})
    fish = (rows.catch_1e5_fish * 1e5).round().where(rows.token_catch == 0, 0)
    return rows.assign(catch_n=fish.astype(int), sample_size=rows.sample_weight)


def read_weights(published: Path) -> pd.DataFrame:
    rows = pd.read_csv(published / "haist1992_weight_at_age.csv")
    return rows.rename(columns={f"{age}_g": age for age in AGES})


def shares(fisheries: pd.DataFrame) -> np.ndarray:
    percent = fisheries[AGES].to_numpy()
    return percent / percent.sum(axis=1, keepdims=True)


def add_parts(parts: pd.DataFrame) -> dict[str, float]:
    """One year's and fleet's catch at age, summed over the northern and southern parts.

    The composition is a mix with weights w, the parts' shares of the catch. A multinomial sample
    of size n has a variance in 1/n, so the mix has the size 1 / sum(w² / n). Where neither part
    has a catch, the samples are pooled: w goes by n, and the same formula gives the sum of n.
    """
    fished = parts[parts.catch_n > 0]
    parts, amount = (fished, fished.catch_n) if len(fished) else (parts, parts.sample_size)
    w = (amount / amount.sum()).to_numpy()
    percent = parts[AGES].iloc[0] if len(parts) == 1 else (100 * w @ shares(parts)).round(4)
    return {
        **dict(zip(AGES, percent, strict=True)),
        "number_aged": parts.number_aged.sum(),
        "sample_size": round(1 / (w**2 / parts.sample_size).sum(), 1),
        "catch_n": parts.catch_n.sum(),
    }


def mean_weights(weights: pd.DataFrame, fisheries: pd.DataFrame) -> pd.DataFrame:
    """The parts' weights, averaged by the fish that each fleet caught at each age in all years."""
    at_age = pd.DataFrame(shares(fisheries) * fisheries[["catch_n"]].to_numpy(), columns=AGES)
    grams = weights.set_index(["stock", "fleet"])[AGES]
    caught = at_age.groupby([fisheries.stock, fisheries.fleet]).sum().reindex(grams.index)
    caught = caught.fillna(0).where(grams.notna(), 0)
    whole = grams.rename(index=WHOLE_STOCK).index
    groups = [whole.get_level_values(level) for level in ("stock", "fleet")]
    mean = (grams * caught).groupby(groups, sort=False).sum() / caught.groupby(groups).sum()
    plain = grams.groupby(groups, sort=False).mean()
    return mean.reindex(plain.index).fillna(plain).round(2).reset_index()


def input_tables(
    fisheries: pd.DataFrame, spawn: pd.DataFrame, weights: pd.DataFrame, cutoffs: pd.DataFrame
) -> Tables:
    return {
        "catch": fisheries.loc[fisheries.catch_n > 0, [*KEYS, "catch_n"]],
        "ages": fisheries[[*KEYS, *AGES, "number_aged", "sample_size"]],
        "spawn": spawn[["stock", "year", "index_t", "survey"]],
        "weights": weights[["stock", "fleet", *AGES]],
        "stocks": cutoffs.loc[cutoffs.stock.isin(fisheries.stock), ["stock", "cutoff_t"]],
    }


def regions(published: Path) -> Tables:
    """The seven regions as the 1992 report fitted them, with one q for all years."""
    spawn = pd.read_csv(published / "haist1992_numbers_at_age.csv")
    return input_tables(
        read_fisheries(published),
        spawn.assign(index_t=spawn.spawn_index_over_q_t, survey="surface"),
        read_weights(published),
        pd.read_csv(published / "haist1992_cutoffs.csv"),
    )


def five_stocks(published: Path) -> Tables:
    """The five stocks of today, with the index and the cutoffs of the 2004 report."""
    parts = read_fisheries(published)
    groups = parts.replace({"stock": WHOLE_STOCK}).groupby(KEYS, sort=False)
    rows = [dict(zip(KEYS, key, strict=True)) | add_parts(group) for key, group in groups]
    place = {stock: at for at, stock in enumerate(dict.fromkeys(row["stock"] for row in rows))}
    fisheries = pd.DataFrame(sorted(rows, key=lambda row: (place[row["stock"]], row["year"])))
    spawn = pd.read_csv(published / "schweigert2004_numbers_at_age.csv")
    spawn = spawn[spawn.year <= LAST_YEAR]
    survey = np.where(spawn.year >= 1988, "dive", "surface")
    cutoffs = pd.read_csv(published / "schweigert2004_cutoffs.csv")
    return input_tables(
        fisheries,
        spawn.assign(index_t=spawn.spawn_index_t, survey=survey),
        mean_weights(read_weights(published), parts),
        cutoffs[cutoffs.year == CUTOFF_YEAR],
    )


def main(published: Path, out: Path) -> None:
    for name, make in (("bc1991", five_stocks), ("bc1991-regions", regions)):
        (out / name).mkdir(parents=True, exist_ok=True)
        for kind, table in make(published).items():
            write_csv(table, out / name / f"{kind}.csv")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Make the built-in data sets.")
    parser.add_argument("published", type=Path, help="folder of the reports' tables as CSV")
    parser.add_argument("--out", type=Path, default=BUILT_IN_FOLDER)
    main(**vars(parser.parse_args()))
