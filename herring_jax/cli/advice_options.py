"""The options that set the harvest rule, shared by the commands that give advice."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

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


def parse(
    stocks: Sequence["Stock"],
    harvest_rate: float | None,
    cutoffs: list[str] | None,
    recruitment: list[str] | None,
    base: "AdviceOptions | None" = None,
) -> "AdviceOptions":
    """The choices, checked. A value for one stock overrides a value for all."""
    from herring_jax.advice.harvest_table import AdviceOptions, read_categories

    names = [stock.name for stock in stocks]
    options = (base or AdviceOptions()).updated(names, harvest_rate)
    for text in sorted(cutoffs or [], key=lambda text: "=" in text):
        options = options.updated(names, cutoff_t=_by_stock(text, _tonnes))
    for text in sorted(recruitment or [], key=lambda text: "=" in text):
        is_table = Path(text).suffix.lower() in (".csv", ".xlsx")
        chosen = read_categories(text, stocks) if is_table else _by_stock(text, str.strip)
        options = options.updated(names, recruitment=chosen)
    return options


def _by_stock(text: str, convert: Callable[[str], Any]) -> Any:
    stock, _, value = text.rpartition("=")
    return {stock.strip(): convert(value)} if stock else convert(value)


def _tonnes(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"--cutoff {text!r} is not a number. Write --cutoff 21200 or --cutoff SOG=21200."
        ) from None
