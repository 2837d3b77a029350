"""What the rows of an `ages` table mean: counts or shares, their size, and their plus group."""

from collections.abc import Callable

import numpy as np

from herring_jax.data.stock import Floats
from herring_jax.data.stock_rows import Sample, StockRows
from herring_jax.files.by_age import ByAge
from herring_jax.files.faults import warn
from herring_jax.wording import spans

ROUNDING = 0.03
"""How far rounded proportions may sum from one."""


def read_samples(read: ByAge) -> dict[int, Sample]:
    """The records that hold any fish, with NaN still in their blank cells."""
    table = read.table
    aged, size, plus_age = (
        np.full(len(read.rows), np.nan)
        if column == read.value_column
        else read.each(column, table.numbers(column, required=False))
        for column in ("number_aged", "sample_size", "plus_age")
    )
    plus_age = np.where(np.isnan(plus_age), read.plus_age, plus_age)
    if read.unit in ("g", "grams", "kg"):
        table.fault("the headings say that these are weights. Give the numbers of fish aged")
    sampled = table.ok[read.rows] & (np.nansum(read.values, axis=1) > 0)

    def refuse(where: np.ndarray, column: str, problem: str) -> None:
        table.refuse(np.isin(np.arange(len(table)), read.rows[sampled & where]), column, problem)

    aged = _number_aged(read, sampled, aged, size)
    refuse(size == 0, "sample_size", "must be above zero, or blank")
    refuse(
        ~np.isnan(plus_age) & ~np.isin(plus_age, read.ages[1:]),
        "plus_age" if "plus_age" in table else "age",
        f"cannot be the plus group. Give an age from {read.ages[1]} to {read.ages[-1]}",
    )
    return {
        record: Sample(read.values[record], aged[record], size[record], plus_age[record])
        for record in np.flatnonzero(sampled).tolist()
    }


def settle_ages(stock: StockRows, read: ByAge, ages: list[int]) -> None:
    """Give a stock the ages for which it has a value, and each blank in a sample its meaning."""
    table, weights = read.table, stock.biology.get("weight_g", {})
    keys = sorted(stock.samples)
    values = np.array([stock.samples[key].at_age for key in keys])
    values = np.pad(values, [(0, 0), (read.ages[0] - ages[0], 0)], constant_values=np.nan)
    given = np.flatnonzero(~np.isnan([*values, *weights.values()]).all(axis=0))
    own = slice(given[0], given[-1] + 1)
    stock.ages, values = ages[own], values[:, own]
    stock.biology["weight_g"] = {key: row[own] for key, row in weights.items()}
    plus_age = np.array([stock.samples[key].plus_age for key in keys])
    if len(stock.ages) < 2 or (plus_age <= stock.ages[0]).any():
        table.fault(f"a sample of {stock.name} has one age only. Give each at least two")
        return
    # A long table has no row for an age with no fish, so its gaps say nothing of a plus group.
    if read.value_column is None:

        def say(message: str, where: np.ndarray) -> None:
            years = sorted({keys[at][0] for at in np.flatnonzero(where)})
            warn(f"{table.name}: {message.format(spans(years))}", stock.name, years)

        plus_age = _read_blanks(stock, read, values, plus_age, say)
    for key, row, plus in zip(keys, np.nan_to_num(values), plus_age, strict=True):
        if plus < stock.ages[-1]:
            at = int(plus) - stock.ages[0]
            row = np.concatenate([row[:at], [row[at:].sum()], np.zeros(len(row) - at - 1)])
        stock.samples[key] = stock.samples[key]._replace(at_age=row, plus_age=plus)


def _read_blanks(
    stock: StockRows, read: ByAge, values: Floats, plus_age: Floats, say: Callable
) -> Floats:
    """Blanks at the end of a row mean a plus group only if no other blank can mean no fish."""
    ages, name = np.array(stock.ages), stock.name.replace("{", "{{").replace("}", "}}")
    blank = np.isnan(values) & ~(ages > plus_age[:, None])
    last = len(ages) - 1 - np.argmax(~np.isnan(values[:, ::-1]), axis=1)
    trailing = (ages > ages[last, None]) & np.isnan(plus_age)[:, None]
    ends_early = np.asarray(trailing.any(axis=1))
    ends_with_fish = (values[np.arange(len(values)), last] > 0) & (last > 0)
    if (values == 0).any() and (blank == trailing).all() and ends_with_fish[ends_early].all():
        if ends_early.any():
            say(
                f"samples of {name} in {{}} end in blanks, so their last filled age is read as a "
                "plus group. Say so in a column plus_age, or write 0 where there were no fish.",
                ends_early,
            )
        return np.where(ends_early, ages[last], plus_age)
    fleets = np.array([fleet for _, fleet in sorted(stock.samples)])
    if short := [f for f in sorted(set(fleets.tolist())) if ends_early[fleets == f].all()]:
        read.table.fault(
            f"no sample of {stock.name} {', '.join(short)} reaches age {ages[-1]}, so their plus "
            "group may be younger. Write 0 where there were no fish, or give the plus group in a "
            "column plus_age"
        )
    elif blank.any():
        say(f"{blank.sum()} blank cells of {name} count as no fish, in {{}}.", blank.any(axis=1))
    return plus_age


def _number_aged(read: ByAge, sampled: np.ndarray, aged: Floats, size: Floats) -> Floats:
    """The fish aged in each record: as stated, the sum of its counts, or zero if unknown."""
    table, rows = read.table, read.rows.tolist()
    total = np.nansum(read.values, axis=1)
    whole = ~(read.values % 1 > 0).any(axis=1)
    near_one, near_hundred = abs(total - 1) <= ROUNDING, abs(total / 100 - 1) <= ROUNDING
    like_shares = near_one | near_hundred
    unstated = sampled & np.isnan(aged)
    # Whole numbers that sum to about 100 are counts in one row, but percentages in every row.
    all_alike = like_shares[unstated].all() and unstated.sum() >= 3
    labelled = read.unit in ("pct", "percent", "prop")
    if all_alike and not labelled and (whole & (total == 100))[unstated].all():
        warn(
            f"{table.name}: every sample sums to 100 and is read as 100 fish. "
            "If these are percentages, add the column number_aged."
        )
        all_alike = False
    shares = unstated & ((like_shares & (~whole | all_alike)) | labelled)
    mostly_shares = shares.sum() > unstated.sum() / 2
    shares |= unstated & mostly_shares
    unsized = (shares | (sampled & (aged == 0))) & ~(size > 0)
    if unsized.any() and "number_aged" not in table and "sample_size" not in table:
        table.fault(
            "the rows are proportions or percentages, which do not say how many fish were aged. "
            "Add the column number_aged, or give counts",
            row=None if mostly_shares else rows[int(np.argmax(unsized))],
        )
    else:
        for at in np.flatnonzero(unsized).tolist():
            table.fault("the sample has no size. Give number_aged or sample_size", row=rows[at])
    adds_up = like_shares | (abs(total - aged) <= np.maximum(1, ROUNDING * aged))
    for at in np.flatnonzero(sampled & (shares | ~unstated) & ~adds_up).tolist():
        table.fault(
            f"the ages sum to {total[at]:g}, which is not 1, 100 or number_aged. Correct the row",
            row=rows[at],
        )
    return np.where(unstated, np.where(shares, 0.0, total), aged)
