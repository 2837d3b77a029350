"""The report that sets several runs side by side."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from herring_jax.advice.harvest_table import UNCONVERGED, advise
from herring_jax.assessment import tables
from herring_jax.assessment.record import Assessment, renamed, told_apart
from herring_jax.report.figures import history
from herring_jax.report.figures.data_fits import survey_fits
from herring_jax.report.parts import Page, PageFigure, PageSection, PageTable
from herring_jax.report.plain_words import NOTHING, flattened, listed, span, stock_title
from herring_jax.report.records import FitRecord
from herring_jax.report.settings_sections import example_notice
from herring_jax.wording import some_of

Runs = list[tuple[str, FitRecord]]
"""Each with its name. Runs of different stocks may share one."""

_FIGURES = {
    history.compare_models: "Spawning biomass. Bands are 95% intervals; with over three fits, only "
    "the first has one.",
    history.depletion: "Spawning biomass as a share of SB0, which is each fit's own mean spawning "
    "biomass without fishing.",
    history.mortality: "Natural mortality (M) of mature fish.",
    history.exploitation: "The share of each year's run that was caught.",
    history.recruits: "Fish at the youngest age, with 95% intervals.",
}
_DATA = {
    "the spawn index": ("index_t", "index_weight", "index_cv"),
    "the catch": ("catch_t", "catch_n"),
    "the age samples": ("age_proportions", "number_aged", "sample_size"),
    "the weights": ("weight_g", "fleet_weight_g"),
}


def joined(runs: Runs) -> FitRecord:
    """All fits as one record for the figures. Each model's name begins with that of its run."""
    is_one_model = len({each.model.name for _, record in runs for each in record}) == 1
    assessments = told_apart(
        renamed(each, name if is_one_model else f"{name}: {each.model.name}")
        for name, record in runs
        for each in record
    )
    options = runs[0][1].options
    same = all(record.options == options for _, record in runs)
    return FitRecord(assessments, runs[0][1].seed, options, has_advice=same)


def key_figures(runs: Runs) -> pd.DataFrame:
    """A row for each stock, model and run, with that run's own advice."""
    rows = pd.DataFrame(_row(name, record, each) for name, record in runs for each in record)
    order = {stock: place for place, stock in enumerate(rows["stock"].unique())}
    return rows.sort_values("stock", key=lambda s: s.map(order), kind="stable", ignore_index=True)


def _row(run: str, record: FitRecord, assessment: Assessment) -> dict[str, object]:
    values = {
        **advise(assessment, record.options).query("selected").iloc[0],
        **tables.biomass(assessment).iloc[-1],
        **tables.summary(assessment).iloc[0],
    }
    with np.errstate(divide="ignore", invalid="ignore"):
        values["depletion"] = np.divide(values["spawning_biomass_t"], values["unfished_biomass_t"])
    names = (
        "converged first_year last_year natural_mortality q unfished_biomass_t spawning_biomass_t "
        "lower_t upper_t depletion recruitment forecast_t cutoff_t harvest_rate harvest_t"
    )
    row: dict[str, object] = {"stock": assessment.stock.name, "model": assessment.model.name}
    row["run"] = run
    row |= {name: values[name] for name in names.split()}
    if (base := record.base_case(assessment.stock.name)) is not None:
        row |= {f"base_{name}": base[name] for name in ("median_t", "p_below_cutoff", "harvest_t")}
    return row


def comparison_page(runs: Runs) -> Page:
    everything, names = joined(runs), list(dict.fromkeys(name for name, _ in runs))
    subtitle = f"Runs: {some_of(names, 6)}."
    notices = example_notice(everything.sources)
    return Page("Runs compared", _sections(runs, everything), subtitle, notices, numbered=True)


def _sections(runs: Runs, everything: FitRecord) -> Iterator[PageSection]:
    rows = key_figures(runs)
    failed = [each.label for each in everything if not each.converged]
    warnings = [f"{UNCONVERGED}: {some_of(failed)}."] if failed else []
    text = "\n\n".join(_spread(str(s), own) for s, own in rows.groupby("stock", sort=False))
    yield PageSection("Key figures", text, [_readable(rows)], warnings=warnings)
    for stock in everything.stocks:
        figures = [
            PageFigure(draw(everything, stock), caption, draw.__name__)
            for draw, caption in _FIGURES.items()
        ]
        yield PageSection("The fits overlaid", figures=figures, stock=stock)
    if len(differences := _differences(runs)):
        caption = "How each fit differs from the first of its stock and model."
        yield PageSection("What differs", tables=[PageTable(differences, caption)])
    findings = [
        (each.stock.name, each.model.name, name, check.status, check.message)
        for name, record in runs
        for each in record
        for check in each.checks
        if check.status != "pass"
    ]
    frame = pd.DataFrame(findings, columns=["stock", "model", "run", "status", "message"])
    table = PageTable(frame, "The checks that did not pass.")
    yield PageSection("Warnings", "Every check passed." * frame.empty, [table] * bool(findings))


def _spread(stock: str, rows: pd.DataFrame) -> str:
    """How far a stock's status and harvest range, over the fits that converged."""
    sentences = []
    for year, own in rows[rows["converged"]].groupby("last_year", sort=False):
        harvest = own["harvest_t"]
        if "base_harvest_t" in own:
            harvest = own["base_harvest_t"].fillna(harvest)
        spawners, harvests = (
            span(each.min(), each.max(), ",.0f", " to ")
            for each in (own["spawning_biomass_t"], harvest)
        )
        below = (own["spawning_biomass_t"] < own["cutoff_t"]).sum()
        count = f" in {below} of {len(own)} fits" if 0 < below < len(own) else ""
        sentences.append(
            f"Spawning biomass in {year} was {spawners} t, {'below' if below else 'above'} the "
            f"cutoff{count}. The harvest in {own['last_year'].iloc[0] + 1} is {harvests} t."
        )
    return f"{stock_title(stock)}. {' '.join(sentences) or 'No fit converged.'}"


def _readable(rows: pd.DataFrame) -> PageTable:
    shown = rows[["stock", "run"]].assign(
        model=rows["model"].where(rows["converged"], rows["model"] + ": NOT CONVERGED"),
        years=[
            span(*pair, ".0f") for pair in zip(rows["first_year"], rows["last_year"], strict=True)
        ],
    )
    names = {
        "natural_mortality": "M",
        "q": "q",
        "unfished_biomass_t": "SB0, t",
        "spawning_biomass_t": "SB, t",
        "depletion": "SB / SB0",
        "forecast_t": "Forecast, t",
        "cutoff_t": "cutoff_t",
        "harvest_t": "harvest_t",
        "base_median_t": "Base case forecast, t",
        "base_harvest_t": "Base case harvest, t",
    }
    caption = (
        "The key figures of each fit. M is mean natural mortality, q the first survey's index over "
        "spawning biomass, SB the last year's spawning biomass, and SB0 its mean without fishing. "
        "The forecast and its harvest are for the next year, under the selected recruitment."
    )
    if "base_harvest_t" in rows:
        caption += " The base case combines all of a run's models."
    shown = shown.join(rows.filter(items=list(names)).rename(columns=names))
    return PageTable(shown, caption, dict.fromkeys(("M", "q", "SB / SB0"), ".2f"))


def _differences(runs: Runs) -> pd.DataFrame:
    """Each fit against the first of its stock and model, or else the first of its stock."""
    fits = [(name, record, each) for name, record in runs for each in record]
    rows = []
    for name, record, each in fits:
        earlier = [fit for fit in fits if fit[2].stock.name == each.stock.name]
        earlier = [fit for fit in earlier if fit[1] is earlier[0][1]]
        if record is earlier[0][1] and name == earlier[0][0]:
            continue
        base = next((fit for fit in earlier if fit[2].model.name == each.model.name), earlier[0])
        before, after = _settings(base[1], base[2]), _settings(record, each)
        changes = [
            f"{key}: {after.get(key, NOTHING)}, not {before.get(key, NOTHING)}"
            for key in before | after
            if before.get(key) != after.get(key)
        ]
        if data := _changed_data(base[2], each):
            changes.insert(0, f"other values in {listed(data)}")
        more = f"; and {len(changes) - 8} more" * (len(changes) > 8)
        said = "; ".join(changes[:8]) + more or "nothing"
        rows.append(
            (each.stock.name, name, each.model.name, f"{base[0]}, {base[2].model.name}", said)
        )
    return pd.DataFrame(rows, columns=["stock", "run", "model", "against", "differences"])


def _settings(record: FitRecord, assessment: Assessment) -> dict[str, str]:
    stock, options = assessment.stock, record.options
    model = {
        k: v
        for k, v in assessment.model.to_dict().items()
        if k not in ("name", "description", "code", "origins")
    }
    return flattened(
        {
            "data": stock.source,
            "years": f"{stock.years[0]}–{stock.years[-1]}",
            "surveys fitted": list(survey_fits(assessment)),
            "method": "posterior" if record.trees else "penalised likelihood",
            "harvest rate": options.harvest_rate,
            "cutoff": options.cutoff_t.get(stock.name, stock.cutoff_t),
            "recruitment assumed": options.recruitment.get(stock.name),
        }
        | model
    )


def _changed_data(first: Assessment, second: Assessment) -> list[str]:
    """The kinds of data that differ in the years that two fits share."""
    years = np.intersect1d(first.stock.years, second.stock.years)
    if not len(years):
        return []
    one, other = (each.stock.between(years[0], years[-1]).to_dict() for each in (first, second))
    changed = [kind for kind, names in _DATA.items() if any(one[n] != other[n] for n in names)]
    rest = one.keys() - {"name", "source", "findings", "cutoff_t"}
    rest -= {name for names in _DATA.values() for name in names}
    return changed + ["other tables"] * any(one[name] != other[name] for name in rest)
