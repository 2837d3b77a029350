from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import herring_jax as hj
from herring_jax.inference.check import Check

STORED = Path(__file__).parents[1] / "results" / "stored"
AWKWARD = r"<b>Baie & $\frac$ Île</b>"


@pytest.fixture(scope="session")
def stored():
    """The folder of a saved run of each kind."""
    return lambda kind: STORED / f"format-1-{kind}"


@pytest.fixture(scope="session")
def fit():
    return hj.fit(hj.load("bc1991", stocks=["HG", "SOG"]))


@pytest.fixture(scope="session")
def posterior(stored):
    return hj.open_run(stored("posterior"))


@pytest.fixture(scope="session")
def failed(fit):
    """A fit with no finite estimates, whose names look like HTML and like mathematics."""
    good = fit.get("SOG", "easm-2")
    blank = {
        name: values * float("nan")
        for name, values in good.estimates.items()
        if values.dtype.kind == "f" and "observed" not in name and name != "sample_size"
    }
    broken = replace(
        good,
        stock=replace(good.stock, name=AWKWARD, source=AWKWARD),
        model=good.model.replace({"description": AWKWARD}, name=AWKWARD + "W" * 60),
        estimates=good.estimates.assign(blank),
        checks=(Check("gradient", "fail", f"Not finite in {AWKWARD}."),),
    )
    return hj.Fit((broken,))


@pytest.fixture(scope="session")
def forecast():
    """Made-up tables for SOG, in which each number can be told from every other."""
    spread = {"median_t": 1.0, "p05_t": 0.5, "p25_t": 0.8, "p75_t": 1.25, "p95_t": 2.0}
    medians = {"easm-2": 41_000, "last-survey": 43_000, "combined": 45_000}

    def rows(years, factors):
        return pd.DataFrame(
            {"stock": "SOG", "model": model, "year": year, "quantity": quantity}
            | {name: median * factor * share for name, share in spread.items()}
            | {"p_below_cutoff": 0.07, "harvest_t": median * factor / 5, "cutoff_t": 21_200.0}
            | {"warning": "", "observed_t": 20_000.0 + 5_000 * (year % 7)}
            for model, median in medians.items()
            for year in years
            for quantity, factor in factors.items()
        )

    scores = {"forecasts": 10, "mase": 0.93, "bias": 0.04, "coverage_50": 0.5, "coverage_90": 0.9}
    return SimpleNamespace(
        table=rows([1992], {"run": 1.0, "surveyed_run": 1.1}).drop(columns="observed_t"),
        backtest=rows(range(1982, 1992), {"run": 1.0, "surveyed_run": 1.1}),
        skill=pd.DataFrame(
            {"stock": "SOG", "model": list(medians), **scores, "crps": 0.3, "weight": 0.5}
        ),
        record={"SOG": "Nine of ten past runs fell inside its interval."},
    )


@pytest.fixture(scope="session")
def decided(forecast):
    """The fields of a record that has that forecast, and a made-up decision from it."""
    row = {"stock": "SOG", "year": 1992, "forecast_t": 45_000.0, "harvest_t": 9_000.0}
    row |= {"forecast_p05_t": 22_500.0, "forecast_p95_t": 90_000.0, "limit_t": 28_000.0}
    row |= {"p_below_limit": 0.17, "p_below_limit_no_catch": 0.005, "p_below_limit_last_year": 0.04}
    row |= {"last_spawning_biomass_t": 38_495.0, "last_depletion": 0.41, "test": "It is untested."}
    tables = {"decision.csv": pd.DataFrame([row])}
    return {"forecast": forecast, "procedure": hj.load_procedure(), "tables": tables}
