"""The arguments and options that several commands share."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from herring_jax.errors import InputError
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
) -> dict[str, Any]:
    """Values by stock from a repeatable `[STOCK=]VALUE` option. A stock's own value wins.

    A stock may go by any of its usual names. `convert` raises `ValueError` for a bad number.
    """
    from herring_jax.data.names import stock_key

    known = {stock_key(name): name for name in stocks}
    chosen: dict[str, Any] = {}
    for text in sorted(texts or [], key=lambda text: "=" in text):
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
        chosen |= dict.fromkeys([known[stock_key(name)]] if name else known.values(), value)
    return chosen
