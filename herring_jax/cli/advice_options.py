"""The options that set the harvest rule, shared by the commands that give advice."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from herring_jax.cli.options import by_stock, once_each
from herring_jax.errors import InputError

if TYPE_CHECKING:
    from herring_jax.advice.harvest_table import AdviceOptions
    from herring_jax.data.stock import Stock

HarvestRate = Annotated[
    float | None,
    Option("--harvest-rate", "--rate", help="The largest share to harvest. Default: 0.2."),
]
Cutoff = Annotated[
    list[str] | None,
    Option(
        "--cutoff",
        metavar="[STOCK=]TONNES",
        help="Repeatable. Default: the data's, or a quarter of unfished biomass.",
    ),
]
Recruitment = Annotated[
    list[str] | None,
    Option(
        "--recruitment",
        metavar="[STOCK=]CATEGORY",
        help="Select poor, average or good in place of the three rules; repeatable. Or a table "
        "of stock and recruitment, as `herring recruits` writes.",
    ),
]
ReferenceYears = Annotated[
    str | None,
    Option(
        "--reference-years",
        metavar="FIRST-LAST",
        help="The years of weight and M behind SB0, and so behind the limit. Default: all.",
    ),
]


def parse(
    stocks: Sequence["Stock"],
    harvest_rate: float | None,
    cutoffs: list[str] | None,
    recruitment: list[str] | None,
    reference_years: str | None = None,
    *,
    base: "AdviceOptions | None" = None,
) -> "AdviceOptions":
    """The choices, checked. A value for one stock overrides a value for all."""
    from herring_jax.advice.harvest_table import AdviceOptions, read_categories
    from herring_jax.advice.levels import years_within
    from herring_jax.model.settings_tables import year_span

    names = [stock.name for stock in stocks]
    files = [text for text in recruitment or [] if Path(text).suffix.lower() in (".csv", ".xlsx")]
    in_files = (pair for path in files for pair in read_categories(path, stocks).items())
    words = [text for text in recruitment or [] if text not in files]
    own = [text for text in words if "=" in text]
    categories = by_stock("--recruitment", words, names)
    categories |= once_each("--recruitment", in_files) | by_stock("--recruitment", own, names)
    tonnes = by_stock("--cutoff", cutoffs, names, float)
    try:
        span = None if reference_years is None else year_span(reference_years)
    except ValueError as error:
        raise InputError(f"--reference-years: {error}.") from None
    for stock in stocks if span else ():
        years_within(stock, span)  # type: ignore[arg-type]
    return (base or AdviceOptions()).updated(names, harvest_rate, tonnes, categories, span)
