"""Two ways to write one model, or data whose change the model undoes, give the same advice."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import herring_jax as hj
from herring_jax.advice import long_simulation
from herring_jax.assessment.solve import Task
from herring_jax.model.unused import setting_findings

pytestmark = pytest.mark.filterwarnings("ignore::herring_jax.errors.DataWarning")

YEARS = np.arange(1977, 1992)
ACTS_ON = {
    "disease": {"on": "mortality", "ages": [2, 10]},
    "predators": {"on": "mortality", "adds": True},
    "ocean": {"on": "recruitment"},
    "mesh": {"on": "selectivity", "fleet": "gillnet"},
    "boats": {"on": "q", "survey": "surface"},
    "divers": {"on": "q", "survey": "dive"},
    "always": {"on": "mortality"},
}
"""Every model here has all of these, so that its ways of being written share compiled code."""


@pytest.fixture(autouse=True)
def few_long_simulations(monkeypatch):
    monkeypatch.setattr(long_simulation, "DRAWS", 4)


@dataclass
class Case:
    """A stock, and a named model with a block of a known size on each of its rates."""

    model: str
    stock: hj.Stock
    starts: dict
    sizes: dict
    written: dict = field(default_factory=dict)
    """By effect, what takes the place of a block from its start with no end."""
    changes: dict = field(default_factory=dict)

    @classmethod
    def drawn(cls, model):
        random = np.random.default_rng(0)
        starts = {name: int(random.integers(1982, 1988)) for name in ACTS_ON}
        sizes = {name: random.uniform(0.1, 0.3) for name in ACTS_ON}
        stock = hj.load("bc1991", stocks="SOG", first_year=YEARS[0])[0]
        return cls(model, stock, starts | {"divers": 1990, "always": 1900}, sizes | {"always": 0.0})

    def outputs(self):
        effects = {
            f"effects.{name}": ACTS_ON[name] | self.written.get(name, {"years": f"{year}-"})
            for name, year in self.starts.items()
        }
        sizes = dict(self.sizes)
        held = {
            "parameters.added_mortality": {"value": sizes.pop("predators"), "fixed": True},
            "parameters.effect": {"value": sizes, "fixed": True},
        }
        model = hj.load_model(self.model).replace(effects | held | self.changes, name="mine")
        run = hj.assess(self.stock, model, backtest=3)
        assert run.converged
        return {
            "biomass": run.biomass,
            "advice": run.advice(),
            "forecast": run.forecast.table,
            # A harvest just above the cutoff is a small difference of two large numbers.
            "backtest": run.forecast.backtest.drop(columns=["harvest_t", "realised_rate"]),
            "skill": run.forecast.skill,
            "decision": run.decision,
            "risk": run.risk([0, 10_000], years=3),
            "reference points": run.reference_points(years=(1985, 1991)),
        }


def a_block_that_outlasts_the_projection(case):
    case.written |= {name: {"years": f"{year}-2500"} for name, year in case.starts.items()}


def surveys_that_read_high_in_a_block(case):
    for effect, is_own in {"boats": ~case.stock.is_dive, "divers": case.stock.is_dive}.items():
        factor = np.where(is_own & (case.starts[effect] <= YEARS), 3.0, 1.0)
        case.stock = replace(case.stock, index_t=case.stock.index_t * factor)
        case.sizes[effect] += np.log(3)


def a_survey_in_a_unit_that_its_q_states(case):
    factor = np.where(case.stock.is_dive, 2.0, 1.0)
    case.stock = replace(case.stock, index_t=case.stock.index_t * factor)
    key = "surveys.dive.q.median" if case.model == "iscam" else "parameters.q.value.dive"
    case.changes[key] = 2.0


def part_of_m_as_an_effect_in_every_year(case):
    if case.model == "siscah":  # That is another model: its age 1 keeps M0, with no effect on it.
        return
    case.sizes["always"] = 0.2
    if case.model == "iscam":
        case.changes["parameters.log_M.prior.mean"] = -0.7985 - 0.2
    else:
        case.changes["parameters.natural_mortality.prior.median"] = 0.45 * np.exp(-0.2)


def fewer_recruits_before_a_year_for_more_after(case):
    case.written["ocean"] = {"years": f"1900-{case.starts['ocean'] - 1}"}
    case.sizes["ocean"] *= -1


def covariates_for_blocks(case):
    """Each in a unit of its own, and a year ahead of its effect, so that forecasts know it."""
    series = {}
    for name in [name for name in ACTS_ON if name != "always" and case.sizes[name] > 0]:
        unit = 0.5 + len(series)
        series[name] = unit * (case.starts[name] <= YEARS + 1)
        case.written[name] = {"covariate": name, "lag": 1}
        case.sizes[name] /= unit
    ahead = {name: values[-1:] for name, values in series.items()}
    case.stock = replace(case.stock, covariates=series, covariates_ahead=ahead)


WAYS = [
    a_block_that_outlasts_the_projection,
    surveys_that_read_high_in_a_block,
    a_survey_in_a_unit_that_its_q_states,
    part_of_m_as_an_effect_in_every_year,
    fewer_recruits_before_a_year_for_more_after,
    covariates_for_blocks,
]


@cache
def plain(model):
    return Case.drawn(model).outputs()


def assert_same(found, expected):
    """To 0.5%, since two searches end a little apart; or to one step of a rounded chance."""
    for name in expected:
        one, other = (each[name].select_dtypes("number") for each in (found, expected))
        pd.testing.assert_frame_equal(one, other, rtol=0.005, atol=0.011, obj=name)


@pytest.mark.parametrize(
    ("model", "ways"),
    [
        pytest.param("nasm-3", WAYS[:3], id="nasm-3-surveys"),
        pytest.param("nasm-3", WAYS[3:5], id="nasm-3-levels"),
        pytest.param("nasm-3", WAYS[5:], id="nasm-3-covariates"),
        *(
            pytest.param(model, WAYS, id=model, marks=pytest.mark.slow)
            for model in ("easm-2", "iscam", "siscah")
        ),
    ],
)
def test_another_way_to_write_a_model_changes_no_output(model, ways):
    case = Case.drawn(model)
    for rewrite in ways:
        rewrite(case)
    assert_same(case.outputs(), plain(model))


def test_blocks_that_end_with_the_data_change_only_the_future():
    case, endless = Case.drawn("nasm-3"), plain("nasm-3")
    case.written = {name: {"years": f"{year}-1991"} for name, year in case.starts.items()}
    ended = case.outputs()
    assert_same(
        ended, {name: endless[name] for name in ("biomass", "backtest", "reference points")}
    )
    assert (ended["advice"].forecast_t > 1.02 * endless["advice"].forecast_t).all()


@pytest.mark.parametrize("fixed", [True, False])
def test_a_block_in_the_future_is_not_said_to_have_no_effect(fixed):
    changes = {
        "effects.seals": {"on": "mortality", "years": "1993-"},
        "parameters.effect": {"value": 0.3, "fixed": fixed},
    }
    task = Task.build(hj.load(stocks="SOG")[0], hj.load_model("nasm-3").replace(changes))
    said = setting_findings(task.stock, task.model, task.problem)
    assert ["acts only after the data" in each for each in said] == [True] * (not fixed), said
