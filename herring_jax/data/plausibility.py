"""Checks of a whole stock: whether its units look right, and whether it has enough to fit."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from herring_jax.data.gaps import LABELS
from herring_jax.data.stock import PARTS, SEPARATE, SPAWN_SURVEYS, Floats, Stock
from herring_jax.errors import InputError
from herring_jax.files.faults import Faults, warn
from herring_jax.wording import spans

MIN_YEARS = 5
LIGHTEST_FISH_G, HEAVIEST_FISH_G = 1.0, 5000.0
LARGEST_CATCH_T, LARGEST_CATCH_N, LARGEST_INDEX_T = 2e6, 1e11, 2e7

# No British Columbia catch or index has reached 250 kt, and the minor stocks' indices pass 250 t.
_SMALL_T = 250.0
_SMALL_SHARE_OF_INDEX = 0.02
_LARGE_MULTIPLE_OF_INDEX = 50.0
_SURVEY_JUMP, _CATCH_JUMP, _BIOLOGY_JUMP = 150.0, 300.0, 6.0
_GAP = 30.0
"""The least ratio between slipped values and the nearest of the sound ones."""
_FEWEST_EGGS, _MOST_TRILLIONS = 500.0, 1e4
_LONE_GAP_YEARS, _LONG_GAP_YEARS = 2, 10


def check_units(stock: Stock, places: Mapping[str, str], faults: Faults) -> None:
    """Find a column that is a thousand times too small or too large.

    `places` locates each of `index_t`, `catch_t` and `catch_n` that is to be checked.
    """
    index = stock.index_t[stock.index_t > 0]
    typical = float(np.median(index)) if index.size else 0.0

    def too_small(column: str, values: Floats, advice: str) -> None:
        message = (
            f"{places[column]}: the largest value for {stock.name} is {values.max():g}, {advice}."
        )
        # Tonnes this small are possible. With decimals they are far more often another unit.
        if (values % 1 > 0).any():
            faults.add(message)
        else:
            warn(message, stock.name)

    if "index_t" in places and index.size and index.max() < _SMALL_T:
        too_small("index_t", index, _kilotonnes("index"))
        typical *= 1000
    elif "value" in places and index.size and index.max() < _SMALL_T:
        warn(
            f"{places['value']}: the spawn index of {stock.name} is at most {index.max():g}, "
            "which looks like thousand tonnes. Give tonnes.",
            stock.name,
        )
    if not index.size:
        return
    small = min(_SMALL_T, _SMALL_SHARE_OF_INDEX * typical)
    tonnes = stock.catch_t[stock.catch_t > 0]
    if "catch_t" in places and tonnes.size:
        if tonnes.size >= 3 and tonnes.max() < small:
            too_small("catch_t", tonnes, _kilotonnes("catch"))
        elif np.median(tonnes) > _LARGE_MULTIPLE_OF_INDEX * max(index.max(), typical):
            faults.add(
                f"{places['catch_t']}: the median catch for {stock.name} is "
                f"{np.median(tonnes):,.0f} t, but the index is never above {index.max():,.0f} t. "
                "Give both in tonnes, or head the column catch_kg if it is in kilograms."
            )
    fish = stock.catch_n[stock.catch_n > 0]
    if "catch_n" in places and fish.size >= 3 and fish.max() * stock.weight_g.mean() / 1e6 < small:
        too_small("catch_n", fish, "which looks like thousands or millions. Give single fish")


def _kilotonnes(quantity: str) -> str:
    return (
        f"which looks like thousand tonnes. If so, head the column {quantity}_kt. "
        f"If it really is this small, give kilograms under {quantity}_kg"
    )


def observed_years(stock: Stock) -> np.ndarray:
    """The years with a catch, an age sample or a survey, even one that found nothing."""
    caught = ((stock.catch_t > 0) | (stock.catch_n > 0)).any(axis=1)
    zeros = np.isin(stock.years, [year for year, _ in stock.as_read.get("zeros", ())])
    return stock.years[caught | zeros | _surveyed(stock) | _sampled(stock)]


def _surveyed(stock: Stock) -> Any:
    values = [stock.index_t, *(survey.value for survey in stock.surveys.values())]
    return (np.array(values) > 0).any(axis=0)


def _sampled(stock: Stock) -> Any:
    return ~np.isnan(stock.age_proportions).all(axis=(1, 2))


def _about(stock: Stock) -> str:
    return f"{stock.source}: stock {stock.name}" if stock.source else f"Stock {stock.name}"


def without_empty_end(stock: Stock) -> Stock:
    """The stock up to its last observation, so that no advice skips years that nobody saw."""
    seen = observed_years(stock)
    if not seen.size or seen[-1] == stock.years[-1]:
        return stock
    warn(
        f"{_about(stock)} has no catch, survey or ages after {seen[-1]}, so it ends there and "
        f"not in {stock.years[-1]}. The forecast is for {seen[-1] + 1}.",
        stock.name,
        [seen[-1]],
    )
    return stock.between(last_year=int(seen[-1]))


def check_enough(stock: Stock) -> None:
    """Refuse a stock that no model could be fitted to, and warn if it ends in catches alone."""
    surveyed, sampled = _surveyed(stock), _sampled(stock)
    needs = {
        f"fewer than {MIN_YEARS} years": len(stock.years) >= MIN_YEARS,
        "no spawn index or other survey": surveyed.any(),
        "no age samples": sampled.any(),
    }
    if lacks := [problem for problem, met in needs.items() if not met]:
        raise InputError(
            f"{_about(stock)} has {' and '.join(lacks)} in {spans(stock.years.tolist())}, which "
            "is too little to fit. Add data, choose more years, or leave the stock out."
        )
    if problems := list(_impossibilities(stock)):
        raise InputError(f"{_about(stock)}: {' '.join(problems)}")
    last = stock.years[surveyed | sampled][-1]
    if last < stock.years[-1]:
        warn(
            f"{_about(stock)} has no index and no ages after {last}, but runs to "
            f"{stock.years[-1]}, so the forecast is for {stock.years[-1] + 1}. "
            "Set the last year if that is not meant.",
            stock.name,
            stock.years[-1:],
        )


def _impossibilities(stock: Stock) -> Iterator[str]:
    """Tables by which what was seen could not have been seen, whatever the model."""
    if stock.ageing_error is not None:
        never = stock.ages[stock.ageing_error.sum(axis=0) == 0]
        if never.size:
            yield (
                f"By the ageing_error table no fish is ever read as age {spans(never.tolist())}, "
                "so no sample could hold one. Give every reading some chance: each row is a true "
                "age, and each column a reading."
            )
    eggs = stock.surveys.get("eggs")
    needs = {"maturity": stock.spawn_total_t, "fecundity": eggs.value if eggs else np.nan}
    for name, seen in needs.items():
        table = getattr(stock, name)
        if table is not None and (years := stock.years[(seen > 0) & (table == 0).all(axis=1)]).size:
            yield (
                f"The {name} table is zero at every age in {spans(years.tolist())}, when the "
                "survey found spawn. Correct it, or write NA if it is unknown."
            )


def doubt_about_parts(stock: Stock) -> str:
    """A finding if the data do not say what a year's two spawn surveys are; otherwise nothing."""
    years = stock.years_with_both_surveys.tolist()
    if stock.surface_and_dive or not years:
        return ""
    return (
        f"The surface and dive surveys of {stock.name} are both given for {spans(years)}, and the "
        "data do not say whether they are parts of one total. If they are, a model that takes each "
        "for the whole stock finds far too few fish. Add a table stocks.csv with the columns "
        f"stock,surface_and_dive and the row {stock.name},{PARTS}; or {stock.name},{SEPARATE} if "
        "each survey does cover the whole stock."
    )


Slips = Iterator[tuple[str, list[int]]]
"""Each with the years that it bears on."""


def warn_of_slips(stock: Stock) -> None:
    """Name the years and values that lie so far from the rest that they look mistyped."""
    finders = [_lone_years, _survey_slips, _catch_slips, _biology_slips, _strays, _unlike_partners]
    for find in finders:
        for problem, years in find(stock):
            warn(f"{_about(stock)} {problem}.", stock.name, years)
    warn_of_future_slips(stock)


def _lone_years(stock: Stock) -> Slips:
    seen = observed_years(stock).tolist()
    gaps = np.diff(seen) - 1
    for at in np.flatnonzero(gaps >= _LONE_GAP_YEARS).tolist():
        lone = min(seen[at + 1 :], seen[: at + 1], key=len)
        nothing = f"no catch, survey or ages in {seen[at] + 1}–{seen[at + 1] - 1}"
        if len(lone) <= 2 and gaps[at] > np.median(gaps):
            yield f"has data in {spans(lone)}, but {nothing}. Look for a mistyped year", lone
        elif gaps[at] >= _LONG_GAP_YEARS:
            yield f"has {nothing}. Look for mistyped years or missing rows", [seen[at + 1]]
    if seen[0] - stock.years[0] >= _LONG_GAP_YEARS:
        start = int(stock.years[0])
        yield f"starts in {start}, but has no observation until {seen[0]}. Check the years", [start]


def _jumps(what: str, years: np.ndarray, values: Floats, limit: float) -> Slips:
    """Steps between successive values. One odd value makes two steps, and is named once."""
    years, values = years[values > 0], values[values > 0]
    logs, named = np.log(values), set()
    for at in np.flatnonzero(abs(np.diff(logs)) > np.log(limit)).tolist():
        usual, odd = sorted((at, at + 1), key=lambda i: abs(logs[i] - np.median(logs)))
        if odd not in named:
            named.add(odd)
            yield (
                f"has {what} of {values[odd]:,.6g} in {years[odd]}, against {values[usual]:,.6g} "
                f"in {years[usual]}. Check its unit and its decimal mark",
                [years[odd]],
            )


def _survey_slips(stock: Stock) -> Slips:
    yield from _jumps("a spawn index", stock.years, stock.spawn_total_t, _SURVEY_JUMP)
    for name, survey in stock.surveys.items():
        # One of a year's two spawn surveys may cover a few beds only.
        if name not in SPAWN_SURVEYS:
            yield from _jumps(f"a {name} index", stock.years, survey.value, _SURVEY_JUMP)
        if name == "eggs" and (survey.value > _MOST_TRILLIONS).any():
            yield f"has an eggs survey of up to {np.nanmax(survey.value):.3g}. Give trillions", []


def _catch_slips(stock: Stock) -> Slips:
    """Fisheries do open and close, so a catch is odd only beside all that its fleet has taken."""
    for unit, catches in (("t", stock.catch_t), ("fish", stock.catch_n)):
        for fleet, caught in zip(stock.fleets, catches.T, strict=True):
            years, values = stock.years[caught > 0], caught[caught > 0]
            for at, value in enumerate(values if len(values) > 2 else ()):
                # The same slip may have been made in other years, which are then no guide.
                is_guide = _far_side(values, at)
                others = values[is_guide]
                place = int(is_guide[:at].sum())
                near = others[max(place - 2, 0) : place + 2]
                too_large = value > _CATCH_JUMP * np.median(others) and value > _GAP * others.max()
                # A few whole tonnes may be a test fishery's, unless they are the newest and just
                # what the year before would lead one to expect in thousands.
                before = caught[stock.years == years[at] - 1]
                if at and not is_guide[at - 1]:
                    before = others[:place][-1:]
                in_thousands = (abs(np.log(1000 * value) - np.log(before)) < np.log(3)).any()
                in_thousands &= unit != "t" or (
                    place == len(others) and years[-1] == stock.years[-1]
                )
                if too_large or (value * _CATCH_JUMP < near.min() and (value % 1 or in_thousands)):
                    yield (
                        f"has a {fleet} catch of {value:,.6g} {unit} in {years[at]}, against about "
                        f"{np.median(near):,.0f} in the nearest years. Check its unit",
                        [years[at]],
                    )


def _far_side(values: Floats, at: int) -> Any:
    """Which values to hold one against: all the others, or those beyond a wide gap if most are.

    The gap is in their sizes, or is a step after which the series never comes back.
    """
    logs, places = np.log(values), np.arange(len(values))
    ordered = np.sort(logs)
    gap = int(np.argmax(np.diff(ordered)))
    beyond = (logs > ordered[gap]) != (logs[at] > ordered[gap])
    if ordered[gap + 1] - ordered[gap] > np.log(_GAP) and 2 * beyond.sum() > len(values):
        return beyond
    last_step = np.flatnonzero(abs(np.diff(logs)) > np.log(_CATCH_JUMP))[-1:]
    if last_step.size and len(values) / 2 <= last_step[0] < at:
        return places <= last_step[0]
    return places != at


def _biology_slips(stock: Stock) -> Slips:
    for field in ("weight_g", "fecundity"):
        if (values := getattr(stock, field)) is None:
            continue
        series = {f"a {LABELS[field].removesuffix('s')}": values}
        for f, fleet in enumerate(stock.fleets if field == "weight_g" else ()):
            if not np.array_equal(stock.fleet_weight_g[:, f], values):
                series[f"a {fleet} weight"] = stock.fleet_weight_g[:, f]
        limit = _BIOLOGY_JUMP if field == "weight_g" else _SURVEY_JUMP
        for what, by_age in series.items():
            slips = (
                slip
                for age, column in zip(stock.ages, by_age.T, strict=True)
                for slip in _jumps(f"{what} at age {age}", stock.years, column, limit)
            )
            yield from {years[0]: (problem, years) for problem, years in slips}.values()
            rises = (by_age[:, 1:] > limit * by_age[:, :-1]) & (stock.ages[:-1] >= 2)
            steps = (by_age[:, :-1] > limit * by_age[:, 1:]) | (rises & (field == "weight_g"))
            for age in stock.ages[:-1][steps.all(axis=0)][:1]:
                yield f"has {what} at age {age} far from that at age {age + 1}. Check both", []
    if stock.female_share is not None:
        yield from _jumps("a female share", stock.years, stock.female_share, _BIOLOGY_JUMP)
    if stock.fecundity is not None and (most := stock.fecundity.max()) < _FEWEST_EGGS:
        yield f"has a fecundity of at most {most:g}. Give eggs per female, not thousands", []


def _strays(stock: Stock) -> Slips:
    """A few values far outside all the others, in a series that has no neighbours to go by."""
    series = {f"covariate {name}": values for name, values in stock.covariates.items()}
    series |= {"number_aged": stock.number_aged, "sample_size": stock.sample_size}
    for what, values in series.items():
        at = np.argwhere(~np.isnan(values))
        given = values[*at.T]
        if len(given) < 2 * MIN_YEARS:
            continue
        order = np.argsort(-abs(given - np.median(given)))
        for count in range(1, len(given) // 4 + 1):
            odd, others = order[:count], given[order[count:]]
            span = others.max() - min(others.min(), 0)
            if abs(given[odd[-1]] - np.median(others)) > _GAP * span > 0:
                years = sorted(set(stock.years[at[odd, 0]].tolist()))
                yield (
                    f"has a {what} of {given[odd[0]]:,.6g} in {spans(years)}, while all others "
                    f"lie from {others.min():,.3g} to {others.max():,.6g}. Check it, or write NA",
                    years,
                )
                break


def warn_of_future_slips(stock: Stock) -> None:
    """Name the covariates whose values for the years to come are far from all their past ones."""
    for name, ahead in stock.covariates_ahead.items():
        past = stock.covariates.get(name, ahead[:0])
        past = past[np.isfinite(past)]
        if len(past) < MIN_YEARS or not np.ptp(past):
            continue
        is_large = abs(ahead - np.median(past)) > _GAP * (past.max() - min(past.min(), 0))
        is_odd = is_large | ((ahead > 0) & (ahead * _SURVEY_JUMP < past.min()))
        for at in np.flatnonzero(is_odd)[:1]:
            warn(
                f"{_about(stock)} has a covariate {name} of {ahead[at]:,.6g} in "
                f"{stock.years[-1] + 1 + at}, while its past values lie from {past.min():,.6g} to "
                f"{past.max():,.6g}. Check its unit.",
                stock.name,
            )


def _unlike_partners(stock: Stock) -> Slips:
    """Values that cannot both be right."""
    index = stock.index_t[stock.index_t > 0]
    if index.size and (stock.cutoff_t or 0) > _LARGE_MULTIPLE_OF_INDEX * index.max():
        yield (
            f"has a cutoff of {stock.cutoff_t:,.0f} t, but an index of at most "
            f"{index.max():,.0f} t. Check the unit of both",
            [],
        )
    largest = _LARGE_MULTIPLE_OF_INDEX * index.max() if index.size else np.inf
    for problem, odd in (
        (
            f"a catch of over {_LARGE_MULTIPLE_OF_INDEX:g} times its largest index",
            stock.catch_t > largest,
        ),
        (
            "a sample_size hundreds of times its number_aged",
            (stock.number_aged > 0) & (stock.sample_size > _CATCH_JUMP * stock.number_aged),
        ),
    ):
        if years := stock.years[odd.any(axis=1)].tolist():
            yield f"has {problem} in {spans(years)}. Check the unit of both", years
