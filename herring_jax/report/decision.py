"""What a report opens with: each stock's status, its harvest, and what bears on them."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from herring_jax.advice.harvest_table import advise, cutoff_of
from herring_jax.advice.rules import coast_totals
from herring_jax.assessment.data_checks import ONLY_OLDER
from herring_jax.assessment.record import Assessment, matching
from herring_jax.assessment.tables import gather
from herring_jax.report import headline
from herring_jax.report.advice_sections import decision_tables, status_tables
from herring_jax.report.figures import forecast_figures, history
from herring_jax.report.parts import KeyNumber, PageFigure, PageSection, PageTable
from herring_jax.report.plain_words import chance, listed, span, stock_title, tonnes
from herring_jax.report.records import FitRecord

TITLE = "Advice"
_FAILED = "NOT CONVERGED"
_REVISIONS_SHOWN = 20


def sections(record: FitRecord, full: bool) -> Iterator[PageSection]:
    """The stocks at a glance, and then for each its decision, its figures and its findings."""
    everything = gather(record, lambda each: advise(each, record.options))
    if len(record.stocks) > 1:
        yield PageSection(TITLE, tables=[_at_a_glance(record, everything[everything["selected"]])])
    for stock in record.stocks:
        group, advice = matching(record, stock, None), everything[everything["stock"] == stock]
        selected, base = advice[advice["selected"]], record.base_case(stock)
        decision = _decision(record, stock)
        yield PageSection(
            TITLE,
            status(record, group) if decision is None else _in_words(record, decision),
            stock=stock,
            warnings=_alarms(decision) + _failures(group, base),
            numbers=_by_model(record, selected) if decision is None else _key_numbers(decision),
        )
        if len(record.rows("changes", stock)):
            yield _since(record, stock)
        yield PageSection(
            TITLE,
            _past_record(record, stock),
            [*decision_tables(record, stock), *status_tables(record, stock)],
            stock=stock,
            cautions=_cautions(record, group, selected, base),
        )
        yield PageSection(TITLE, figures=_figures(record, stock), stock=stock)
        older = _findings(group, of_older_years=True)
        yield PageSection(TITLE, "\n\n".join(older), [_thirds(advice, base)], stock=stock)
    if full and len(record.stocks) > 1:
        yield PageSection("All stocks together", tables=[_coast(everything)])


def _coast(advice: pd.DataFrame) -> PageTable:
    caption = (
        "Coast totals. Each sums the stocks' forecasts under one level of recruitment, or under "
        "each stock's selected one. A total that is not converged must not be used."
    )
    return PageTable(coast_totals(advice), caption, name="coast totals")


def _decisions(decisions: pd.DataFrame) -> PageTable:
    """The stocks that are under their limits come first."""
    rows = [
        {
            "stock": stock_title(row["stock"]),
            "Last spawners": _FAILED if np.isnan(row["harvest_t"]) else headline.state(row),
            "year": row["year"],
            "Quota, t": row["harvest_t"],
            "Chance below the limit after it": chance(row["p_below_limit"]),
            "With no catch": chance(row["p_below_limit_no_catch"]),
            "Procedure tested": row["tested"],
        }
        for row in headline.in_order(decisions)
    ]
    return PageTable(pd.DataFrame(rows), name="stocks at a glance")


def _at_a_glance(record: FitRecord, selected: pd.DataFrame) -> PageTable:
    if len(record.rows("decision")):
        return _decisions(record.rows("decision"))
    rows = []
    for stock in record.stocks:
        own = selected[(selected["stock"] == stock) & selected["converged"]]
        harvests = span(own["harvest_t"].min(), own["harvest_t"].max())
        below = {_is_below(record, a) for a in matching(record, stock, None) if a.converged}
        state = "models differ" if len(below) > 1 else "below" if True in below else "above"
        state += " cutoff" * (len(below) == 1)
        rows.append((stock_title(stock), state if below else _FAILED, harvests))
    years = set(selected["year"])
    year = years.pop() if len(years) == 1 else None
    columns = [
        "stock",
        f"Spawners in {year - 1}" if year else "Last spawners",
        f"Harvest in {year}, t" if year else "Next harvest, t",
    ]
    return PageTable(pd.DataFrame(rows, columns=columns), name="stocks at a glance")


def _is_below(record: FitRecord, assessment: Assessment) -> bool:
    """Whether the last spawning biomass was below the cutoff."""
    spawners_t = assessment.estimates["spawning_biomass_t"].values[-1]
    return bool(spawners_t < cutoff_of(assessment, record.options)[0])


def status(record: FitRecord, group: list[Assessment]) -> str:
    """A stock's last year in words, from the fits that converged."""
    by_year: dict[int, list[Assessment]] = {}
    for each in group:
        if each.converged:
            by_year.setdefault(int(each.stock.years[-1]), []).append(each)
    if not by_year:
        return "The status of this stock is not known, because no fit converged."
    return " ".join(_status_in(record, year, fits, len(group)) for year, fits in by_year.items())


def _status_in(record: FitRecord, year: int, fits: list[Assessment], n_fits: int) -> str:
    def last(name: str) -> np.ndarray:
        return np.array([each.estimates[name].values.ravel()[-1] for each in fits])

    def ranged(values: np.ndarray, spec: str) -> str:
        return span(values.min(), values.max(), spec, " to ")

    spawners_t, caught = last("spawning_biomass_t"), last("exploitation_rate")
    cutoffs_t = np.array([cutoff_of(each, record.options)[0] for each in fits])
    names, is_below = np.array([each.model.name for each in fits]), spawners_t < cutoffs_t
    source = f" in {len(fits)} models" if len(fits) > 1 else f" in {names[0]}" * (n_fits > 1)
    cutoff = f"the cutoff of {ranged(cutoffs_t, ',.0f')} t"
    if is_below.all() or not is_below.any():
        place = f"{'below' if is_below.all() else 'above'} {cutoff}"
    else:
        place = f"below {cutoff} in {listed(names[is_below])} only"
    fishing = f"The fishery took {ranged(caught, '.0%')} of the run"
    if round(caught.min(), 2) > record.options.harvest_rate:
        fishing += f", more than the harvest rate of {100 * record.options.harvest_rate:g}%"
    return (
        f"Spawning biomass in {year} was {ranged(spawners_t, ',.0f')} t{source}, {place}. That is "
        f"{ranged(spawners_t / last('unfished_biomass_t'), '.0%')} of the unfished level. "
        f"{fishing if caught.any() else 'There was no catch'}."
    )


def _failures(group: list[Assessment], base: pd.Series | None) -> list[str]:
    found = []
    if failed := [each.model.name for each in group if not each.converged]:
        whose = "its" if len(failed) == 1 else "their"
        found.append(f"{_FAILED}: {listed(failed)}. Do not use {whose} estimates or advice.")
    if _FAILED in _warning_of(base):
        found.append(f"The forecast: {_warning_of(base)}")
    return found


def _warning_of(base: pd.Series | None) -> str:
    warning = None if base is None else base.get("warning")
    return warning.rstrip(".") + "." if isinstance(warning, str) and warning else ""


def _decision(record: FitRecord, stock: str) -> pd.Series | None:
    rows = record.rows("decision", stock)
    return rows.iloc[0] if len(rows) else None


def _alarms(decision: pd.Series | None) -> list[str]:
    is_under = decision is not None and headline.is_under_limit(decision)
    return (
        [" ".join([headline.status(decision), *headline.open_under_limit(decision)])]
        if is_under
        else []
    )


def _in_words(record: FitRecord, decision: pd.Series) -> str:
    """The status, unless it stands above as an alarm; the procedure; and its test."""
    assert record.procedure is not None
    procedure = f"The procedure is {record.procedure.name}: {record.procedure.describe()}."
    state = [] if headline.is_under_limit(decision) else [headline.status(decision)]
    return "\n\n".join([*state, f"{procedure} {decision['test']}"])


def _key_numbers(decision: pd.Series) -> list[KeyNumber]:
    year, harvest_t = int(decision["year"]), decision["harvest_t"]
    if np.isnan(harvest_t):
        return [KeyNumber(f"Quota for {year}", "None given", _FAILED)]
    share = harvest_t / decision["forecast_t"] if harvest_t else 0.0
    return [
        KeyNumber(f"Quota for {year}", tonnes(harvest_t), f"{share:.0%} of the forecast"),
        KeyNumber(
            f"Chance below the limit in {year}",
            chance(decision["p_below_limit"]),
            f"after this catch; with none, {chance(decision['p_below_limit_no_catch'])}",
        ),
        KeyNumber("Forecast run", tonnes(decision["forecast_t"]), headline.interval(decision)),
    ]


def _since(record: FitRecord, stock: str) -> PageSection:
    changes, revised = record.rows("changes", stock), record.rows("revisions", stock)
    text = [headline.change(changes), *headline.surveys(record.rows("survey_check", stock))]
    caption = "From the earlier run's quota to this one. Each step adds to those above it."
    steps = headline.steps(changes).rename(columns={"harvest_t": "Quota, t"})
    tables = [PageTable(steps, caption, {"change_t": "+z,.0f"}, "changes")]
    if len(revised):
        caption = f"Revised values: {len(revised)}. All are in revisions.csv."
        shown = revised.drop(columns="stock").head(_REVISIONS_SHOWN)
        formats = dict.fromkeys(("earlier", "now"), ",.7g")
        tables.append(PageTable(shown, caption, formats, "revisions"))
    return PageSection(TITLE, " ".join(text), tables, stock=stock)


def _by_model(record: FitRecord, selected: pd.DataFrame) -> list[KeyNumber]:
    numbers = []
    for row in selected.to_dict("records"):
        label = f"{row['model']}: " * (len(selected) > 1) + f"Harvest in {row['year']}"
        note = (
            f"from a run of {tonnes(row['forecast_t'])} with {row['recruitment']} recruitment "
            f"(95% interval {span(row['lower_t'], row['upper_t'], between=' to ')} t)"
        )
        said = (tonnes(row["harvest_t"]), note) if row["converged"] else ("None given", _FAILED)
        numbers.append(KeyNumber(label, *said))
    harvests = dict(zip(selected["model"], selected["harvest_t"], strict=True))
    return numbers + _risks(record, selected["stock"].iloc[0], harvests)


def _risks(record: FitRecord, stock: str, harvests_t: dict[str, float]) -> list[KeyNumber]:
    """Read from the decision table, between its rows."""
    numbers, models = [], record.rows("risk", stock).groupby("model", sort=False)
    for model, rows in models:
        rows = rows[rows["year"] == rows["year"].min()].sort_values("catch_t")
        catch_t = harvests_t.get(str(model), np.nan)
        if rows["converged"].all() and rows["catch_t"].min() <= catch_t <= rows["catch_t"].max():
            cutoff, limit = (
                chance(float(np.interp(catch_t, rows["catch_t"], rows[f"p_below_{level}"])))
                for level in ("cutoff", "limit")
            )
            note = f"that this harvest leaves spawners below the cutoff; below the limit, {limit}"
            numbers.append(
                KeyNumber(f"{model}: " * (len(models) > 1) + "Risk of the harvest", cutoff, note)
            )
    return numbers


def _past_record(record: FitRecord, stock: str) -> str:
    if record.forecast is not None and record.base_case(stock) is not None:
        return record.forecast.record.get(stock, "")
    return (
        "This forecast has no past record, because no backtest was made. It takes next year's "
        "recruitment as known."
    )


def _findings(group: list[Assessment], *, of_older_years: bool) -> list[str]:
    """The checks that did not pass, with failures and then the data's own faults first."""
    found: dict[tuple[str, str, str], list[str]] = {}
    for each in group:
        for check in each.checks:
            if check.status != "pass" and check.message.endswith(ONLY_OLDER) == of_older_years:
                key = (check.status, check.name, check.message)
                found.setdefault(key, []).append(each.model.name)
    return [
        f"{'Data' if name == 'data' else listed(found[status, name, message])}: {message}"
        for status, name, message in sorted(found, key=lambda k: (k[0] != "fail", k[1] != "data"))
    ]


def _cautions(
    record: FitRecord, group: list[Assessment], selected: pd.DataFrame, base: pd.Series | None
) -> list[str]:
    """All that bears on the advice, but for misfits of older years."""
    cautions = _findings(group, of_older_years=False)
    usable = selected[selected["converged"]]
    is_open = (usable["harvest_t"] > 0).any() if base is None else base["harvest_t"] > 0
    if is_open and any(_is_below(record, each) for each in group if each.converged):
        cautions.insert(
            0,
            "The rule allows a harvest although the last spawning biomass was below the cutoff. "
            "It counts on growth and on new recruits.",
        )
    if selected["cutoff_source"].str.contains("unfished").any():
        cautions.append(
            f"No cutoff was given for {group[0].stock.name}, so it is a quarter of unfished "
            "biomass, which is itself an estimate."
        )
    warning = _warning_of(_decision(record, group[0].stock.name))
    if warning and _FAILED not in warning:
        cautions.insert(0, warning)
    return cautions


def _thirds(advice: pd.DataFrame, base: pd.Series | None) -> PageTable:
    """The forecasts of Schweigert (2004), who assumes one of three levels of recruitment."""
    rows, reasons = [], dict[str, list[str]]()
    for model, three in advice.groupby("model", sort=False):
        own = three.iloc[0]
        name = str(model) if own["converged"] else f"{model}: {_FAILED}"
        rows += [
            (name, row.recruitment + " (selected)" * row.selected, row.forecast_t, row.harvest_t)
            for row in three.itertuples()
        ]
        rows.append((name, "as estimated", own["model_forecast_t"], own["model_harvest_t"]))
        if own["converged"]:
            reasons.setdefault(own["reason"], []).append(str(model))
    why = " ".join(
        f"The selection{f' in {listed(models)}' * (len(reasons) > 1)} is "
        + re.sub(r"^rule (\d):", r"by rule \1 of Schweigert (2004):", reason)
        + "."
        for reason, models in reasons.items()
    )
    caption = (
        "Each model's forecast under poor, average and good recruitment, and with the recruits "
        f"that it estimates. {why}".rstrip()
        + " The quota does not rest on it." * (base is not None)
    )
    columns = ["model", "recruitment", "Run, t", "harvest_t"]
    return PageTable(pd.DataFrame(rows, columns=columns), caption, name="forecast by recruitment")


def _figures(record: FitRecord, stock: str) -> list[PageFigure]:
    has_base = record.base_case(stock) is not None
    ahead = (
        "The forecast is the procedure's, with its 90% interval."
        if has_base
        else "Each forecast is under the selected recruitment."
    )
    caption = f"Spawning biomass, with 95% intervals. {ahead}"
    first = PageFigure(history.stock_status(record, stock), caption, "stock_status")
    if len(record.forecast_rows("backtest", stock, "surveyed_run", record.method)):
        caption = (
            "The procedure's forecasts of past years, and what the survey and the catch then "
            "showed. Each was made from earlier data only, and has its 50% and 90% intervals."
        )
        return [
            first,
            PageFigure(
                forecast_figures.backtest(record, stock, record.method), caption, "backtest"
            ),
        ]
    caption = "The share of each year's run that was caught."
    return [first, PageFigure(history.exploitation(record, stock), caption, "exploitation")]
