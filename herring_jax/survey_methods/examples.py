"""The built-in tables. `experiments/make_survey_examples.py` makes them."""

from pathlib import Path

import pandas as pd

from herring_jax.data.sources import BUILT_IN_FOLDER
from herring_jax.errors import InputError

FOLDER = Path(__file__).with_name("example_tables")
METHODS = ("spawn-index", "escapement", "recruits")


def example(method: str) -> dict[str, pd.DataFrame]:
    """The built-in input tables of a survey method.

    Those of `spawn-index` are made up. The others are from Haist & Schweigert (1992) and
    Schweigert (2004).

    Args:
        method: `spawn-index`, `escapement` or `recruits`.

    Returns:
        Data frames by the name of their table.
    """
    if method not in METHODS:
        raise InputError(f"There is no example {method!r}. Choose from {', '.join(METHODS)}.")
    # The escapement model has its own spawn table, and shares the others with `bc1991-regions`.
    shared = [BUILT_IN_FOLDER / "bc1991-regions"] if method == "escapement" else []
    paths = (path for folder in (*shared, FOLDER / method) for path in sorted(folder.glob("*.csv")))
    return {path.stem: pd.read_csv(path) for path in paths}


def escapement_example_data() -> dict[str, pd.DataFrame]:
    """The tables of the escapement model's example that `load` reads."""
    tables = example("escapement")
    return {name: tables[name] for name in ("catch", "ages", "spawn", "weights", "stocks")}
