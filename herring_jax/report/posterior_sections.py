"""What a report says of a posterior's draws."""

from collections.abc import Iterator

from herring_jax.report.figures import posterior_figures as draw
from herring_jax.report.parts import PageFigure, PageSection, PageTable
from herring_jax.report.plain_words import listed
from herring_jax.report.records import FitRecord

_PROFILES = (
    "The run in the last year and in the next, and next year's recruits. The model expects those "
    "from their numbers a year younger. The marks are the point forecasts."
)
_SAMPLING = (
    "The draws come from several independent chains. R-hat is near 1 when the chains agree, and "
    "the effective sample size (ESS) is the number of independent draws that they are worth. A "
    "posterior passes with an R-hat of at most 1.01, a bulk and a tail ESS of at least 400, and "
    "under 0.5% divergences, over every parameter and reported quantity."
)
_LOO = (
    "The expected log predictive density (elpd) says how well a model predicts each observation "
    "from the others; higher is better. Differences are from the stock's best model. A value is "
    "unreliable where observations have a Pareto k over 0.7, and no difference is given for "
    "models that weight the ages differently."
)


def sections(record: FitRecord, full: bool) -> Iterator[PageSection]:
    """Nothing, unless the record is of a posterior."""
    if not record.trees:
        return
    for stock in record.stocks:
        figure = PageFigure(draw.mcmc_profiles(record, stock), _PROFILES)
        yield PageSection("MCMC profiles", figures=[figure], stock=stock)
    formats = dict.fromkeys(("min_bulk_ess", "min_tail_ess", "seconds"), ",.0f")
    table = PageTable(record.rows("sampling"), "The chains.", formats | {"max_rhat": ".3f"})
    yield PageSection("Sampling", _SAMPLING, [table])
    for each in record if full else ():
        stock, model = each.stock.name, each.model.name
        caption = f"Traces of {model}. Chains that have converged overlap like one band."
        figures = [PageFigure(draw.traces(record, stock, model), caption, f"traces {model}")]
        if draw.has_priors(record.tree(each)):
            caption = (
                f"Priors and posteriors of {model}. Where the two look alike, the data say little. "
                "Each prior is smoothed from random draws."
            )
            drawn = draw.prior_and_posterior(record, stock, model)
            figures.append(PageFigure(drawn, caption, f"prior_and_posterior {model}"))
        yield PageSection("Sampling", figures=figures, stock=stock)
    if len(loo := record.rows("loo")) and (full or len(record.assessments) > len(record.stocks)):
        formats = dict.fromkeys(("elpd_loo", "se", "p_loo", "elpd_diff", "diff_se"), ",.1f")
        shown = loo.drop(columns="warning").rename(
            columns={"n_observations": "observations", "n_high_pareto_k": "with k over 0.7"}
        )
        doubtful = loo[loo["warning"].fillna("") != ""]
        cautions = [
            f"{listed(rows['stock'] + ' ' + rows['model'] + ' (' + rows['data'] + ')')}: {warning}"
            for warning, rows in doubtful.groupby("warning", sort=False)
        ]
        table = PageTable(shown, "Expected log predictive density.", formats, "loo")
        yield PageSection("Leave-one-out comparison", _LOO, [table])
        yield PageSection("Leave-one-out comparison", cautions=cautions)
