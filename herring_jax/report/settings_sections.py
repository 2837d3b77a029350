"""Where a run's data, cutoffs and settings came from, and its priors and data weights."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from herring_jax.advice.harvest_table import cutoff_of
from herring_jax.assessment.age_samples import age_samples
from herring_jax.assessment.record import Assessment, matching
from herring_jax.data.sources import BUILT_IN
from herring_jax.model.layout import FREE_PRIORS
from herring_jax.model.parts import set_by_surveys
from herring_jax.model.settings_tables import Estimated
from herring_jax.report.figures.data_fits import catch_residuals, survey_fits
from herring_jax.report.parts import PageSection, PageTable
from herring_jax.report.plain_words import NOTHING, cell, in_words, listed, span, tonnes
from herring_jax.report.records import FitRecord

_BUILT_IN = (
    "Fisheries and Oceans Canada collected the built-in data, which are taken from Haist & "
    "Schweigert (1992) and Schweigert (2004). The cutoffs of bc1991 are those for 2005, and those "
    "of bc1991-regions are those for 1992."
)
_MOST_VALUES = 4
"""A parameter by year or by age that has more elements is given as a range."""


def example_notice(sources: Iterable[str]) -> list[str]:
    if not (names := [source for source in sources if source in BUILT_IN]):
        return []
    return [f"Example data ({listed(names)}), which end in 1991. Do not use for today's quotas."]


def models_table(record: FitRecord) -> PageTable:
    models = {each.model.name: each.model.description for each in record}
    frame = pd.DataFrame(models.items(), columns=["model", "description"])
    return PageTable(frame, "The models.", name="models")


def sources(record: FitRecord) -> Iterator[PageSection]:
    """The terms that the advice uses, and where its inputs came from."""
    rate = f"{100 * record.options.harvest_rate:g}%"
    terms = (
        "The run is the biomass of mature fish before the fishery, and spawning biomass is what "
        "is left to spawn. Recruits are the young fish that join the run. The cutoff is the "
        f"biomass that the cutoff rule leaves in the water: its harvest is {rate} of the forecast "
        "run, or as much as leaves the cutoff, whichever is less. The unfished level, SB0, is the "
        "mean spawning biomass that a model expects without fishing, and the limit is 0.3 SB0."
    )
    if record.forecast is not None:
        terms += (
            " The base case is the forecast named combined. It averages the models and a "
            "forecast from the survey alone, and corrects them by their errors in past years."
        )
    method = (
        "Estimates are posterior medians, with 95% credible intervals."
        if record.trees
        else "Estimates are by penalised likelihood: the best fit to the data and the priors."
    )
    method += (
        f" The seed of the random numbers was {record.seed}. The run's run.json holds the data, "
        "every setting and prior, and how the run was made."
    )
    paragraphs = [terms, method, *[_BUILT_IN] * bool(example_notice(record.sources))]
    rows = pd.DataFrame(_source(record, each) for each in record).drop_duplicates()
    table = PageTable(rows, "The data and the cutoffs.", name="data")
    yield PageSection("Terms and sources", "\n\n".join(paragraphs), [table, models_table(record)])


def _source(record: FitRecord, assessment: Assessment) -> dict[str, str]:
    stock = assessment.stock
    cutoff_t, origin = cutoff_of(assessment, record.options)
    if "unfished" in origin:
        origin += f" in {assessment.model.name}"
    files = [stock.source or "given in Python", *(o.file for o in assessment.model.origins or ())]
    return {
        "stock": stock.name,
        "data": ", ".join(dict.fromkeys(files)),
        "years": f"{stock.years[0]}–{stock.years[-1]}",
        "surveys": ", ".join(survey_fits(assessment)),
        "cutoff": f"{tonnes(cutoff_t)}, {origin}",
    }


def priors_and_weights(record: FitRecord) -> Iterator[PageSection]:
    title = "Priors and data weights"
    yield PageSection(
        title,
        "A prior says what values of a parameter were thought likely before the data were seen. "
        "The weight of a source of data follows from the error that a model assumes for it: the "
        "standard deviation (SD) of its log, or the size of an age sample. If that error is right, "
        "the root mean square (RMS) of its standardised residuals is near 1. For ages these are "
        "the residuals of mean age. Those of the catch are smaller, because each catch has a "
        "fishing rate of its own.",
    )
    for stock in record.stocks:
        tables = []
        for each in matching(record, stock, None):
            name = each.model.name + ("" if each.converged else " (NOT CONVERGED)")
            caption = f"The parameters of {name}, with their priors. All are in parameters.csv."
            tables.append(PageTable(priors(each), caption, name=f"priors {each.model.name}"))
            caption = f"The data in {name}, with their weights."
            formats = {"rms": ".2f"}
            tables.append(PageTable(weights(each), caption, formats, f"weights {each.model.name}"))
            if each.model.origins:
                caption = f"The settings that {name} took from iSCAM's files."
                tables.append(PageTable(_origins(each), caption, name="control files"))
        yield PageSection(title, tables=tables, stock=stock)


def _origins(assessment: Assessment) -> pd.DataFrame:
    tables = assessment.model.to_dict()
    rows = [
        (each.file, each.key, in_words(each.value), "yes" if each.is_used(tables) else "replaced")
        for each in assessment.model.origins or ()
    ]
    return pd.DataFrame(rows, columns=["file", "setting", "value", "used"])


def priors(assessment: Assessment) -> pd.DataFrame:
    """A row for each parameter that the fit used, or for each of its few elements."""
    stated = assessment.model.to_dict()["parameters"]
    columns = {n: f"parameter_{n}" for n in ("estimate", "lower", "upper", "free", "at_bound")}
    values = pd.DataFrame({name: assessment.estimates[key].values for name, key in columns.items()})
    values["element"] = assessment.estimates["parameter"].values
    rows = []
    for name, own in values.groupby(values["element"].str.split("[").str[0], sort=False):
        setting = stated.get(name, {})
        if len(own) > _MOST_VALUES and own["element"].str.contains(r"[ \[]\d+\]$").all():
            estimates = span(own["estimate"].min(), own["estimate"].max(), None, " to ")
            prior = _prior(setting, "", own["free"].any())
            rows.append((f"{name} ({len(own)} values)", estimates, NOTHING, prior))
            continue
        for row in own.to_dict("records"):
            label = row["element"].partition("[")[2].removesuffix("]")
            interval = (
                "at a bound" if row["at_bound"] else span(row["lower"], row["upper"], None, " to ")
            )
            prior = _prior(_of_survey(assessment, name, label) or setting, label, row["free"])
            rows.append((f"{name}, {label}".rstrip(", "), cell(row["estimate"]), interval, prior))
    frame = pd.DataFrame(rows, columns=["parameter", "estimate", "95% interval", "prior"])
    return frame.assign(parameter=frame["parameter"].str.replace("_", " "))


def _of_survey(assessment: Assessment, name: str, survey: str) -> dict[str, Any] | None:
    """The prior of a q or an SD that a survey's own table gives, in place of the shared one."""
    choice = set_by_surveys(assessment.model, name).get(survey)
    numbers = FREE_PRIORS[name] if choice == "free" else choice
    if not isinstance(numbers, Estimated):
        return None
    return {"prior": {"distribution": "lognormal", **numbers.model_dump()}}


def _prior(setting: Mapping[str, Any], label: str, is_free: bool) -> str:
    if not is_free:
        return "fixed"
    arguments = {
        key.replace("sd", "SD"): value.get(label, value) if isinstance(value, Mapping) else value
        for key, value in setting.get("prior", {}).items()
    }
    shape = arguments.pop("distribution", "none" if setting else "set by the model's equations")
    text = ", ".join(filter(None, (shape, in_words(arguments))))
    if bounds := setting.get("bounds"):
        text += f"; bounds {' to '.join(map(in_words, bounds))}"
    return text


def weights(assessment: Assessment) -> pd.DataFrame:
    """A row for each survey, each fleet's catch and each fleet's ages."""
    settings, estimates, rows = assessment.model.to_dict(), assessment.estimates, []

    def add(kind: str, table: str, name: str, errors: str, residuals: np.ndarray) -> None:
        likelihood = settings.get(table, {}).get("likelihood", "")
        if isinstance(likelihood, Mapping):
            likelihood = likelihood.get(name, likelihood)
        finite = residuals[np.isfinite(residuals)]
        rms = np.sqrt(np.mean(finite**2)) if finite.size else np.nan
        rows.append((f"{kind}, {name}", len(residuals), in_words(likelihood), errors, rms))

    def ranged(what: str, values: np.ndarray) -> str:
        return f"{what} {span(values.min(), values.max(), None, ' to ')}"

    for name, survey in survey_fits(assessment).items():
        at = np.isfinite(survey.observed)
        add("Survey", "index", name, ranged("SD", survey.sd[at]), survey.residuals[at])
    catches = (estimates[name].values for name in ("fleet", "catch_observed", "catch_error_sd"))
    for name, observed, sd, residuals in zip(*catches, catch_residuals(assessment), strict=True):
        if (at := np.isfinite(observed)).any():
            add("Catch", "catch", str(name), ranged("SD", sd[at]), residuals[at])
    for samples in age_samples(assessment.estimates):
        size = ranged("sample size", samples.size)
        add("Ages", "ages", samples.fleet, size, samples.mean_age_residual)
    return pd.DataFrame(rows, columns=["data", "years", "likelihood", "assumed error", "rms"])
