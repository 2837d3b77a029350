"""Whether a model suits a stock, and what the stock's data add to it."""

from typing import Any

import numpy as np

from herring_jax.data.stock import PARTS, SPAWN_SURVEYS, SPAWNERS, Stock
from herring_jax.errors import InputError
from herring_jax.model.family import family_of
from herring_jax.model.parts import is_sampler, parts_of, same_name, surveys_in, surveys_of
from herring_jax.model.spec import Model
from herring_jax.wording import some_of, suggest

EGGS = "eggs"
"""The survey that needs no description: egg deposition in trillions, with q = 1."""


def completed(model: Model, stock: Stock) -> Model:
    """The model with all that the stock's files and data add, and the fleets that fish first."""
    model = family_of(model).program.complete(model, stock)
    changes: dict[str, Any] = {}
    surveys = surveys_of(model)
    for name in surveys_in(stock, model):
        if same_name(name, surveys):
            continue
        if name != EGGS:
            raise InputError(_undescribed(stock, model, name))
        has_one_sd = not isinstance(model.parameters["index_sd"].value, dict)
        changes["surveys.eggs"] = {"measures": EGGS, "q": 1.0} | ({} if has_one_sd else {"sd": 0.3})
        changes |= _likelihoods(model, EGGS, index="lognormal")
    for name in stock.fleets:
        survey = surveys.get(same_name(name, surveys) or "")
        if same_name(name, model.fleets):
            continue
        if name not in (SPAWNERS, EGGS) and not (survey and survey.is_of_mature_fish):
            raise InputError(
                f"{stock.name} has a fleet {name!r} that model {model.name} does not describe. "
                f"Rename it to one of {', '.join(model.fleets)}, or add [fleets.{name}] to a "
                f"copy of the model (`herring models NAME` prints one)."
            )
        name = same_name(name, surveys) or name
        changes[f"fleets.{name}"] = {"selectivity": SPAWNERS}
        changes |= _likelihoods(model, name, ages="multinomial", catch="lognormal")
    changes |= _as_the_data_say(model, stock)
    if changes:
        model = model.replace(changes, name=model.name).model_copy(update={"source": model.source})
    fleets = dict(sorted(model.fleets.items(), key=lambda each: is_sampler(model, each[0])))
    model = model.model_copy(update={"fleets": fleets})
    _check_ages(stock, model)
    _check_data(stock, model)
    return model


def _as_the_data_say(model: Model, stock: Stock) -> dict[str, str | None]:
    """Whether the two spawn surveys are parts of one total is a fact of the data, if they say."""
    totals = [surveys_of(model)[name].part_of for name in SPAWN_SURVEYS]
    is_summed = totals[0] is not None and totals[0] == totals[1]
    if stock.surface_and_dive is None or is_summed == (stock.surface_and_dive == PARTS):
        return {}
    total = None if is_summed else totals[0] or totals[1] or "spawn"
    return {f"surveys.{name}.part_of": total for name in SPAWN_SURVEYS}


def _likelihoods(model: Model, source: str, **defaults: str) -> dict[str, str]:
    """Entries for a new fleet or survey, where likelihoods are given one by one."""
    return {
        f"{section}.likelihood.{source}": default
        for section, default in defaults.items()
        if isinstance(getattr(model, section).likelihood, dict)
    }


def _undescribed(stock: Stock, model: Model, name: str) -> str:
    base = model.name if "*" not in model.name else "nasm-3"
    return (
        f"{stock.name} has a survey {name!r} that model {model.name} does not describe. Say what "
        f'it measures in a model file, which may begin with extends = "{base}":\n'
        f"  [surveys.{name if name.isidentifier() else repr(name)}]\n"
        '  measures = "spawning-biomass"  # or prefishery-biomass, biomass, numbers, eggs\n'
        '  q = "free"                     # or 1.0, if it is the whole stock in tonnes\n'
        '  sd = "free"                    # or the SD of its log\n'
        f'Or pass it over, with leave_out = ["{name}"] under [index].'
    )


def _check_ages(stock: Stock, model: Model) -> None:
    youngest, oldest = stock.ages[0], stock.ages[-1]
    limits = {
        "ages.pool_from_age": (model.ages.pool_from_age, youngest + 1, np.inf),
        "forecast.recruit_age": (model.forecast.recruit_age, youngest, oldest - 1),
    }
    for name, fleet in model.fleets.items():
        limits[f"fleets.{name}.full_from_age"] = (fleet.full_from_age, youngest + 1, np.inf)
    if model.availability and model.availability.form == "free":
        full = model.availability.full_from_age
        limits["availability.full_from_age"] = (full, youngest + 1, np.inf)
    for section in ("surveys", "effects"):
        for name, table in getattr(model, section).items():
            if table.ages and (section == "effects" or same_name(name, surveys_in(stock, model))):
                # A survey of younger fish than the model holds would be compared with too few.
                lowest = youngest if section == "surveys" else 0
                limits[f"{section}.{name}.ages[0]"] = (table.ages[0], lowest, oldest)
                limits[f"{section}.{name}.ages[1]"] = (table.ages[1], youngest, np.inf)
    for place, mature in enumerate(model.population.estimate_maturity):
        limits[f"population.estimate_maturity[{place}]"] = (mature, youngest, oldest)
    for key, (age, lowest, highest) in limits.items():
        if age is not None and not lowest <= age <= highest:
            raise InputError(
                f"{model.source}: {key} = {age} does not suit {stock.name}, whose ages are "
                f"{youngest} to {oldest}+. Use {int(np.clip(age, lowest, highest))}."
            )


def _check_data(stock: Stock, model: Model) -> None:
    """Refuse data that the model would misread, and a model that needs data that are absent."""
    held = surveys_in(stock, model)
    for name, survey in surveys_of(model).items():
        if not (own := same_name(name, held)):
            continue
        needs = ["fecundity", "female_share"] if survey.measures == EGGS else []
        for table in needs + ["female_share"] * bool(survey.sex):
            if getattr(stock, table) is None:
                raise InputError(
                    f"The survey {name} of {stock.name} needs a {table} table. Add it."
                )
        value, cv, _ = held[own]
        if survey.sd == 0 and (bare := (value > 0) & ~(cv > 0)).any():
            raise InputError(
                f"{model.source}: surveys.{name}.sd is 0, and {stock.name} has no cv for it in "
                f"{some_of(stock.years[bare])}. Add those, or give it an sd."
            )
    for name, effect in model.effects.items():
        if effect.covariate is None:
            continue
        if not (own := same_name(effect.covariate, stock.covariates)):
            hint = suggest(effect.covariate, stock.covariates) if stock.covariates else ""
            raise InputError(
                f"{model.source}: effects.{name} needs the covariate {effect.covariate!r}, which "
                f"{stock.name} lacks. {hint or 'Add a covariates table.'}"
            )
        if effect.adds and (stock.covariates[own] < 0).any():
            raise InputError(
                f"{model.source}: effects.{name} adds to M, and {own} is negative in some years "
                f"of {stock.name}. Remove adds, so that it multiplies M."
            )
    for name, likelihood in zip(model.fleets, parts_of(model).ages, strict=True):
        if not (own := same_name(name, stock.fleets)):
            continue
        column = stock.fleets.index(own)
        caught = (stock.catch_t[:, column] > 0) | (stock.catch_n[:, column] > 0)
        if is_sampler(model, name) and caught.any():
            raise InputError(
                f"{stock.name} has a catch for {name} in {some_of(stock.years[caught])}, but that "
                "names a survey or the spawners. Give the catch to a fleet."
            )
        pooled = stock.plus_age is not None and (stock.plus_age[:, column] < stock.ages[-1]).any()
        if pooled and not likelihood.of_counts:
            raise InputError(
                f"Some {name} samples of {stock.name} have their own plus group, which needs "
                'ages.likelihood = "multinomial" or "dirichlet-multinomial".'
            )


def main_surveys(stock: Stock, model: Model) -> tuple[str, ...]:
    """The index that figures show beside biomass, and by which forecasts are judged.

    It is `forecast.survey`; or the spawn index; or else the survey of mature fish that is
    nearest to the present, and then the longest. A total counts with all its parts.
    """
    surveys = surveys_of(model)
    years = {
        name: stock.years[surveys_in(stock, model)[own].value > 0]
        for name in surveys
        if (own := same_name(name, surveys_in(stock, model)))
    }
    chosen = model.forecast.survey if model.forecast.survey in years else None
    if chosen in (None, *SPAWN_SURVEYS) and set(years) & set(SPAWN_SURVEYS):
        return SPAWN_SURVEYS
    chosen = chosen or max(
        years, key=lambda n: (surveys[n].is_of_mature_fish, years[n][-1], len(years[n]))
    )
    total = surveys[chosen].part_of
    return tuple(n for n in surveys if n == chosen or (total and surveys[n].part_of == total))
