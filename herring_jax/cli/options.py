"""The arguments and options that several commands share."""

from collections.abc import Callable, Iterable, Sequence
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

from herring_jax.errors import InputError
from herring_jax.files.faults import warn
from herring_jax.files.provenance import note_source

Data = Annotated[
    list[str] | None,
    Argument(
        metavar="DATA",
        help="A built-in set (bc1991, the default; bc1991-regions), a folder of CSV tables, "
        "a workbook, or iSCAM .dat files.",
        show_default=False,
    ),
]
Out = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="Folder for the results. Default: a new one in runs/."),
]
Models = Annotated[
    list[str] | None,
    Option(
        "--model",
        metavar="NAME_OR_FILE",
        help="A named model or a TOML file; repeatable. Default: easm-2 and nasm-3.",
    ),
]
Stocks = Annotated[
    list[str] | None,
    Option("--stock", metavar="CODE", help="Only this stock; repeatable. Default: all."),
]
FirstYear = Annotated[int | None, Option("--first-year", help="Leave out earlier years.")]
LastYear = Annotated[int | None, Option("--last-year", help="Leave out later years.")]
Seed = Annotated[int, Option("--seed", min=0, max=2**32 - 1, help="Seed of all random numbers.")]
Code = Annotated[
    list[str] | None,
    Option(
        "--code",
        metavar="FILE_OR_MODULE",
        help="Import this code, which defines a saved run's own components; repeatable.",
    ),
]


class Command(TyperCommand):
    """Refuses two values of an option that takes one. The parser would keep only the last."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        by_flag: dict[str, Any] = {
            flag: each for each in self.params for flag in (*each.opts, *each.secondary_opts)
        }
        seen: dict[str, str] = {}
        words = iter(args)
        for word in takewhile("--".__ne__, words):
            flag, has_value, value = word.partition("=")
            if not flag.startswith("-") or (option := by_flag.get(flag)) is None:
                continue
            if option.is_flag:
                value = option.opts[0] if flag in option.opts else flag
            elif not has_value:
                value = next(words, "")
            first = seen.setdefault(option.name, value)
            if first == value or option.multiple:
                continue
            twice = f"{flag} is given twice, as {first} and as {value}."
            if flag != "--out":
                raise InputError(f"{twice} Give one.")
            # A run is redone by its recorded command and a new folder. That changes no result.
            warn(f"{twice} The last is used.")
        return super().parse_args(ctx, args)


def once_each(flag: str, pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """The values of a repeatable option by name, if no name has two."""
    chosen: dict[str, Any] = {}
    for name, value in pairs:
        if chosen.setdefault(name, value) != value:
            raise InputError(f"{flag} is given twice{f' for {name}' * bool(name)}. Give one.")
    return chosen


def import_code(texts: Iterable[str] | None) -> None:
    """Carry out `--code`. Opening a run never imports the code that it names."""
    for text in texts or []:
        from herring_jax.model.components import references

        if file := getattr(references.import_code(text), "__file__", None):
            note_source(file, Path(file).read_bytes())


def by_stock(
    flag: str,
    texts: Iterable[str] | None,
    stocks: Iterable[str],
    convert: Callable[[str], Any] = str,
    *,
    adds_up: bool = False,
) -> dict[str, Any]:
    """Values by stock from a repeatable `[STOCK=]VALUE` option. A stock's own value wins.

    A stock may go by any of its usual names. `convert` raises `ValueError` for a bad number.
    Two values for the same stocks are refused, unless the option `adds_up`: then numbers are
    summed, and so are mappings of them, key by key.
    """
    from herring_jax.data.names import stock_key

    known = {stock_key(name): name for name in stocks}
    pairs = []
    for text in texts or []:
        name, _, word = (part.strip() for part in text.rpartition("="))
        if name and stock_key(name) not in known:
            raise InputError(
                f"{flag} is given for {name}, which is not in this run. "
                f"Its stocks are {', '.join(known.values())}."
            )
        try:
            value = convert(word)
        except InputError:
            raise
        except ValueError:
            raise InputError(
                f"{flag} {text!r} is not a number. Write {flag} NUMBER or {flag} STOCK=NUMBER."
            ) from None
        pairs.append((known[stock_key(name)] if name else "", value))
    own = _summed(flag, pairs) if adds_up else once_each(flag, pairs)
    if "" not in own:
        return own
    for_all = own.pop("")
    chosen = dict.fromkeys(known.values(), for_all) | own
    if adds_up and isinstance(for_all, dict):
        # A stock's own value for one fleet leaves those of the others.
        chosen |= {name: for_all | each for name, each in own.items() if isinstance(each, dict)}
    elif len(own) == len(known):
        warn(f"{flag} {for_all} is not used, since every stock has a {flag} of its own.")
    return chosen


def _summed(flag: str, pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    totals: dict[str, Any] = {}
    for name, value in pairs:
        before = totals.get(name, type(value)())
        if isinstance(value, dict) != isinstance(before, dict):
            raise InputError(f"{flag} is given both as a total and by fleet. Give it in one way.")
        if isinstance(value, dict):
            totals[name] = before | {key: before.get(key, 0) + each for key, each in value.items()}
        else:
            totals[name] = before + value
    return totals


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


def advice(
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
    return (base or AdviceOptions()).updated(stocks, harvest_rate, tonnes, categories, span)
