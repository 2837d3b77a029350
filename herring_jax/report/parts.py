"""The parts that a page is made of. All text is plain, and is escaped when it is shown."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class PageTable:
    """A frame under its caption. `formats` maps a column to a format such as `,.0f` or `.1%`.

    Columns are headed in plain words, as in `plain_words.heading`.
    """

    frame: pd.DataFrame
    caption: str = ""
    formats: Mapping[str, str] = field(default_factory=dict)
    name: str = ""
    """For its file. By default, the title of its section."""


@dataclass(frozen=True, eq=False)
class PageFigure:
    """A figure over its caption, which also serves readers who cannot see the image."""

    figure: Figure
    caption: str
    name: str = ""


class KeyNumber(NamedTuple):
    """A number that a decision turns on, set large."""

    label: str
    value: str
    note: str = ""


@dataclass(frozen=True, eq=False)
class PageSection:
    """Headings, then each field in the order below. Blank lines part the paragraphs of `text`.

    Sections with the same title share one heading, and those with the same `stock` as well share
    a subheading.
    """

    title: str
    stock: str | None = field(default=None, kw_only=True)
    warnings: Sequence[str] = field(default=(), kw_only=True)
    """What makes the results unfit to use."""
    text: str = ""
    numbers: Sequence[KeyNumber] = field(default=(), kw_only=True)
    cautions: Sequence[str] = field(default=(), kw_only=True)
    """What a reader should weigh before using them."""
    tables: Sequence[PageTable] = ()
    figures: Sequence[PageFigure] = ()


@dataclass(frozen=True, eq=False)
class Page:
    """A report. Give `sections` as a generator, and its figures are never all in memory."""

    title: str
    sections: Iterable[PageSection]
    subtitle: str = ""
    notices: Sequence[str] = ()
    """What holds for the whole page, such as that its data are an example."""
    numbered: bool = False
    """Whether figures and tables have numbers, and are listed at the end."""
