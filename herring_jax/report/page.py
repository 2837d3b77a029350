"""report.html: one file that opens offline."""

import base64
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from herring_jax import __version__
from herring_jax.report import fit_sections
from herring_jax.report.figures import raster
from herring_jax.report.sections import Section, Table

if TYPE_CHECKING:
    from herring_jax.api.fit_result import Fit

_HEADINGS = {"natural_mortality": "M", "p_value": "p", "self_test_bias": "self-test bias"}
_WORDS = {"mohns": "Mohn's", "rhat": "R-hat"} | {
    word: word.upper() for word in ("cv", "ess", "mase", "rms", "se")
}


def render(fit: "Fit", sections: Iterable[Section] = ()) -> str:
    """The page: advice and checklist, each stock, the fit's own sections, then `sections`."""
    parts = chain(fit_sections.sections(fit), fit._sections(), sections)
    return render_sections("Herring assessment", parts)


def render_sections(title: str, sections: Iterable[Section]) -> str:
    """A page of sections alone, for a result that is not a fit."""
    environment = Environment(
        loader=PackageLoader("herring_jax.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"image": _image, "columns": _columns}
    # Each section is drawn as it comes, so that a large run's figures are never all in memory.
    chapters: dict[str, list[tuple[str | None, Markup]]] = {}
    template = environment.get_template("section.html")
    for section in sections:
        html = Markup(template.render(section=section))
        chapters.setdefault(section.title, []).append((section.stock, html))
    page = environment.get_template("report.html")
    return page.render(version=__version__, title=title, chapters=chapters)


@dataclass(frozen=True)
class _Column:
    heading: str
    is_number: bool
    cells: list[str]


def _columns(table: Table) -> list[_Column]:
    columns = []
    for name, values in table.frame.items():
        heading = _HEADINGS.get(str(name), str(name))
        heading = heading.removesuffix("_t") + ", t" if heading.endswith("_t") else heading
        spec = table.formats.get(str(name), ",.0f" if str(name).endswith("_t") else None)
        cells = [_cell(value, spec) for value in values]
        heading = " ".join(_WORDS.get(word, word) for word in heading.split("_"))
        columns.append(_Column(heading, values.dtype.kind in "iuf", cells))
    return columns


def _cell(value: Any, spec: str | None) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, str):
        return value
    if np.ndim(value) == 0 and pd.isna(value):
        return "–"
    if spec is None and isinstance(value, float):
        spec = ",.0f" if abs(value) >= 100 else ".3g"
    return format(value, spec or "")


def _image(figure: Figure) -> dict[str, Any]:
    png, width, height = raster.png(figure)
    url = "data:image/png;base64," + base64.b64encode(png).decode()
    return {"url": url, "width": width, "height": height}
