"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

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
