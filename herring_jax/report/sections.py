"""The parts that a result adds to its report. All text is plain, and is escaped when shown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Table:
    """A frame under its caption. `formats` maps a column to a format such as `,.0f` or `.1%`.

    A column name is shown with spaces for underscores, and `_t` as tonnes. A `folded` table opens
    on a click, which suits a long one.
    """

    frame: "pd.DataFrame"
    caption: str = ""
    formats: Mapping[str, str] = field(default_factory=dict)
    folded: bool = False


@dataclass(frozen=True, eq=False)
class Plot:
    """A figure over its caption, which also serves readers who cannot see the image."""

    figure: "Figure"
    caption: str


@dataclass(frozen=True, eq=False)
class Section:
    """A heading, then warnings, text, tables and figures. Blank lines part the text's paragraphs.

    Sections follow the fit's own parts. Those with a `stock` and the same title share a heading,
    and each gets a subheading.
    """

    title: str
    text: str = ""
    tables: Sequence[Table] = ()
    figures: Sequence[Plot] = ()
    stock: str | None = None
    warnings: Sequence[str] = ()
