"""report.html: one file that opens offline."""

import base64
import io
from collections.abc import Iterable
from math import isfinite
from typing import TYPE_CHECKING

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from herring_jax import __version__
from herring_jax.results import plots
from herring_jax.results.sections import Section

if TYPE_CHECKING:
    from herring_jax.results.fit import Fit


def render(fit: "Fit", sections: Iterable[Section] = ()) -> str:
    """The page: advice and checklist, each stock, the fit's own sections, then `sections`."""
    environment = Environment(
        loader=PackageLoader("herring_jax.results"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["number"] = _number
    environment.filters["data_url"] = _data_url
    stocks = dict.fromkeys(each.stock.name for each in fit)
    figures = {
        name: _data_url(plots.biomass([a for a in fit if a.stock.name == name], fit.options))
        for name in stocks
    }
    return environment.get_template("report.html").render(
        version=__version__,
        fit=fit,
        advice=fit._advice().to_dict("records"),
        summary=fit.summary.to_dict("records"),
        figures=figures,
        sections=[*fit._sections(), *sections],
    )


def render_sections(title: str, sections: Iterable[Section]) -> str:
    """A page of sections alone, for a result that is not a fit."""
    environment = Environment(
        loader=PackageLoader("herring_jax.results"), autoescape=True, undefined=StrictUndefined
    )
    environment.filters["data_url"] = _data_url
    page = environment.get_template("sections.html")
    return page.render(version=__version__, title=title, sections=sections)


def _number(value: float, spec: str = ",.0f") -> str:
    return format(value, spec) if isfinite(value) else "–"


def _data_url(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
