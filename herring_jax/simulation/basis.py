"""What the operating model takes from a fitted stock, and the stocks that it gives back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import jax
import numpy as np

from herring_jax.assessment.record import Assessment
from herring_jax.data.stock import Floats, Stock
from herring_jax.errors import InputError
from herring_jax.simulation import operating
from herring_jax.simulation.scenario import Scenario, Yearly

BLOCK = 10
"""Replicates are simulated this many at a time, whatever their number."""

_REPEATED_YEARS = 12
_FEWEST_PAIRS = 5

Truth = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Basis:
    """The fisheries, growth and recruitment of a fitted stock, for every simulated year."""

    stock: str
    fleets: list[str]
    years: np.ndarray
    ages: np.ndarray
    is_dive: np.ndarray
    weight_g: Floats
    """(age, year)"""
    fishing_mortality: Floats
    """(fleet, year), of fully selected fish."""
    selectivity: Floats
    """(fleet, age, year)"""
    mortality_share: Floats
    lag: int
    mean_recruits: float
    ricker_alpha: float
    ricker_beta: float

    @classmethod
    def of(cls, fitted: Assessment, last_year: int) -> "Basis":
        """Years after the data repeat the fishing and weights of the data's last twelve."""
        stock, estimates = fitted.stock, fitted.estimates
        years = np.arange(stock.years[0], last_year + 1)
        known = np.arange(len(stock.years))
        source = np.append(known, np.resize(known[-_REPEATED_YEARS:], len(years) - len(known)))
        recruits, lag = estimates["recruits"].values, max(1, int(stock.ages[0]))
        if len(known) < lag + _FEWEST_PAIRS:
            raise InputError(
                f"{stock.name} has {len(known)} years, too few to give a Ricker curve. "
                f"Use at least {lag + _FEWEST_PAIRS}."
            )
        alpha, beta = ricker_curve(estimates["spawning_biomass_t"].values[:-lag], recruits[lag:])
        return cls(
            stock=stock.name,
            fleets=list(fitted.model.fleets),
            years=years,
            ages=stock.ages,
            is_dive=np.pad(stock.is_dive, (0, len(years) - len(known)), "edge"),
            weight_g=stock.weight_g.T[:, source],
            fishing_mortality=estimates["fishing"].values[:, source],
            selectivity=estimates["selectivity"].values[..., source],
            mortality_share=np.array([f.mortality_share for f in fitted.model.fleets.values()]),
            lag=lag,
            mean_recruits=float(recruits.mean()),
            ricker_alpha=alpha,
            ricker_beta=beta,
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON. `from_dict` gives the basis back exactly."""
        return {each.name: np.asarray(getattr(self, each.name)).tolist() for each in fields(self)}

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> "Basis":
        arrays: dict[str, Any] = {
            k: np.array(v) for k, v in record.items() if isinstance(v, list) and k != "fleets"
        }
        return cls(**(record | arrays))

    def operating_model(self, scenario: Scenario) -> operating.OperatingModel:
        """This stock under a scenario."""
        recruitment, observation = scenario.recruitment, scenario.observation
        numbers: dict[str, Any] = {
            "weight_t": self.weight_g / 1e6,
            "fishing_mortality": self.fishing_mortality * self._by_year(scenario.fishing_factor),
            "selectivity": self.selectivity,
            "mortality_share": self.mortality_share,
            "natural_mortality": self._yearly(scenario.natural_mortality),
            "q": self._yearly(scenario.q),
            "availability": self._by_age(scenario.availability),
            "maturity": self._by_age(scenario.maturity),
            "initial_recruits": recruitment.initial or self.mean_recruits,
            "initial_cv": recruitment.initial_cv,
            "ricker_alpha": recruitment.ricker_alpha or self.ricker_alpha,
            "ricker_beta": recruitment.ricker_beta or self.ricker_beta,
            "recruitment_cv": recruitment.cv,
            "autocorrelation": recruitment.autocorrelation,
            "index_cv": observation.index_cv,
            "catch_cv": observation.catch_cv,
            "ages_cv": observation.ages_cv,
        }
        arrays = jax.tree.map(lambda leaf: np.asarray(leaf, float), numbers)
        return operating.OperatingModel(self.lag, **arrays)

    def simulate(
        self, scenario: Scenario, seed: int, replicates: range
    ) -> Iterator[tuple[Stock, Truth]]:
        """Each replicate's data, and the truth behind them. Replicates count from 1."""
        model, block, histories = self.operating_model(scenario), None, {}
        for replicate in replicates:
            row = (replicate - 1) % BLOCK
            if block != replicate - row:
                block = replicate - row
                numbers: Any = (np.uint32(seed), np.arange(block, block + BLOCK))
                histories = jax.device_get(operating.simulate(model, *numbers))
            truth = {name: values[row] for name, values in histories.items()}
            yield self._observed(scenario, truth), truth

    def _observed(self, scenario: Scenario, truth: Truth) -> Stock:
        """Every fishery has a catch in tonnes and an age sample, and every year an index."""
        fished = self.fishing_mortality.T > 0
        blank = np.full(fished.shape, np.nan)
        proportions = np.moveaxis(truth["ages_observed"], -1, 0)
        return Stock(
            name=self.stock,
            years=self.years,
            ages=self.ages,
            fleets=tuple(self.fleets),
            catch_t=np.where(fished, truth["catch_observed_t"].T, np.nan),
            catch_n=blank,
            age_proportions=np.where(fished[..., None], proportions, np.nan),
            number_aged=np.where(fished, scenario.observation.number_aged, np.nan),
            sample_size=blank,
            index_t=truth["index_observed_t"],
            index_weight=np.ones(len(self.years)),
            is_dive=self.is_dive,
            weight_g=self.weight_g.T,
            fleet_weight_g=np.repeat(self.weight_g.T[:, None], len(self.fleets), axis=1),
            source=f"scenario {scenario.name}",
        )

    def _by_year(self, given: float | Mapping[int, float]) -> Floats:
        steps = given if isinstance(given, Mapping) else {0: given}
        starts, values = zip(*sorted(steps.items()), strict=True)
        return np.array(values)[np.maximum(np.searchsorted(starts, self.years, "right") - 1, 0)]

    def _yearly(self, given: Yearly) -> operating.Yearly:
        limits: Any = given.range or (given.mean, given.mean)
        parts: Any = (*map(self._by_year, limits), given.cv)
        return operating.Yearly(*parts)

    def _by_age(self, given: Mapping[int, Any]) -> operating.Yearly:
        shares = [given.get(age, float(age > min(given))) for age in self.ages]
        limits = np.array([np.broadcast_to(share, 2) for share in shares])
        parts: Any = (limits[:, :1], limits[:, 1:], 0.0)
        return operating.Yearly(*parts)


def ricker_curve(spawners_t: Floats, recruits: Floats) -> tuple[float, float]:
    """α and β of mean recruitment, by least squares of ln(R / SB) on SB.

    The curve's peak is held within the range of the data, so that the stock cannot grow for ever.
    """
    log_ratio = np.log(recruits / spawners_t)
    beta = max(-np.polyfit(spawners_t, log_ratio, 1)[0], 1 / spawners_t.max())
    return float(np.exp(log_ratio + beta * spawners_t).mean()), float(beta)
