import pandas as pd
import pytest

YEARS = range(1985, 1991)


@pytest.fixture
def tables():
    """A small made-up stock with three ages and two fleets, as input tables."""
    keys = [{"stock": "CC", "year": y, "fleet": f} for y in YEARS for f in ("seine", "gillnet")]
    return {
        "catch": pd.DataFrame([k | {"catch_t": 1200.5 + 100 * i} for i, k in enumerate(keys)]),
        "ages": pd.DataFrame(
            [k | {"age_2": 10.0 + i, "age_3": 150.0, "age_4": 40.0} for i, k in enumerate(keys)]
        ),
        "spawn": pd.DataFrame({"stock": "CC", "year": YEARS, "index_t": 20_000.0}),
        "weights": pd.DataFrame([{"stock": "CC", "age_2": 50.0, "age_3": 90.0, "age_4": 120.0}]),
    }


@pytest.fixture
def contents():
    """All that a sequence of stocks holds, apart from where it came from."""
    origin = {"source": "", "control": None, "findings": []}
    return lambda stocks: [stock.to_dict() | origin for stock in stocks]
