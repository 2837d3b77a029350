"""The search for the rule with the largest mean catch that meets the objectives.

It follows the gradient of the closed loop, with a stand-in for the estimator. The random numbers
are held fixed, and a year counts as above a level by a steep logistic curve, so that every score
is a smooth function of the rule's numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.optimize import minimize

from herring_jax.advice.closed_loop import Ahead, StandIn, predictors, run_years
from herring_jax.advice.harvest_rules import Control, Rule
from herring_jax.advice.levels import Level
from herring_jax.advice.objectives import Aims, variability
from herring_jax.advice.operating import Truth
from herring_jax.advice.replicates import BLOCK, Arrays, joined
from herring_jax.advice.stress import Stress
from herring_jax.data.stock import Floats
from herring_jax.execution.compiler import compiled
from herring_jax.execution.parallel_work import in_threads

LIMIT, UPPER, AAV, CATCH = range(4)
"""Places in a vector of scores, which are in the order of `objectives.OBJECTIVES`."""
RATE, CLOSING, WIDTH, WEIGHT, CAP = range(5)
"""Places in a vector of a rule's numbers. Levels and the cap are shares of today's SB0."""

_SOFTNESS = 0.01
"""The width of the logistic curve, as a share of SB0."""
_LEAST = np.array([0.002, 0.0, 0.05, 0.0, 0.002])
_MOST = np.array([0.5, 1.0, 1.2, 0.9, 1.0])
_STEP = np.array([0.1, 0.2, 0.3, 0.3, 0.1])
"""A large change in each number, by which the search scales it."""
_TOLERANCE = 1e-3
_HALVINGS = 10


def measured_stand_in(arrays: Sequence[Arrays], unfished_t: Sequence[Floats]) -> StandIn:
    """The stand-in whose errors are those of real refits, by regression.

    `arrays` has each trial's replicates, and `unfished_t` their true SB0.
    """
    names = ("forecast_t", "unfished_t", "expected_t", "prefishery_biomass_t")
    forecast_t, estimate_t, expected_t, run_t = map(joined(arrays).__getitem__, names)
    true_t = np.broadcast_to(np.concatenate(unfished_t)[:, None], run_t.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = np.log(np.stack([forecast_t / expected_t, estimate_t / true_t], axis=-1))
    before = errors[:, :-1], expected_t[:, :-1], run_t[:, :-1]
    known = np.stack(predictors(*before, expected_t[:, 1:], true_t[:, 1:]), axis=-1)
    # No estimator can follow a stock that is all but gone, and those years would rule the fit.
    is_used = np.isfinite(known).all(-1) & np.isfinite(errors[:, 1:]).all(-1)
    is_used &= expected_t[:, 1:] > 0.01 * true_t[:, 1:]
    known, found = known[is_used], errors[:, 1:][is_used]
    slopes = np.linalg.lstsq(known, found, rcond=None)[0]
    residuals = found - known @ slopes
    spread = np.linalg.cholesky(residuals.T @ residuals / max(len(found), 1) + 1e-12 * np.eye(2))
    first_t = np.array([forecast_t[0, 0], estimate_t[0, 0]])
    return StandIn(slopes.T, spread, np.zeros(()), first_t, np.zeros(2))


@dataclass(frozen=True, eq=False)
class Shape:
    """The rules that a search may choose from: those of the kind of `start`.

    None closes the fishery at a lower level than `start` does, or exceeds its cap. Its limit on
    the yearly change stays.
    """

    start: Rule
    unfished_t: float
    cutoff_t: float

    @cached_property
    def _levels(self) -> dict[str, Level]:
        table = self.start.table
        keys = [key for key in ("escapement", "lower", "upper") if key in table]
        return {key: Level.read(table[key], key) for key in keys}

    def _as_share(self, level: Level) -> float:
        return level.tonnes(self.unfished_t, self.cutoff_t) / self.unfished_t

    @cached_property
    def first(self) -> Floats:
        """The numbers of `start`."""
        table = self.start.table
        lower, upper = [*map(self._as_share, self._levels.values()), 0.0, 0.0][:2]
        cap = table.get("cap_t", np.inf) / self.unfished_t
        numbers = table["rate"], lower, max(upper - lower, 0.0), table.get("last_weight", 0.0)
        return np.array([*numbers, min(cap, _MOST[CAP])])

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        least, most = np.minimum(_LEAST, self.first), np.maximum(_MOST, self.first)
        least[CLOSING], most[CAP] = self.first[CLOSING], self.first[CAP]
        for place in (CLOSING, WIDTH)[len(self._levels) :]:
            least[place] = most[place] = self.first[place]
        return least, most

    def _table(self, numbers: Floats, digits: int) -> dict[str, Any]:
        def rounded(number: float) -> float:
            return float(f"{number:.{digits}g}")

        table = self.start.table | {"rate": rounded(numbers[RATE])}
        shares = numbers[CLOSING], numbers[CLOSING] + numbers[WIDTH]
        for (key, level), share in zip(self._levels.items(), shares, strict=False):
            unit = self._as_share(replace(level, share=1.0))
            moved = replace(level, share=rounded(share / unit))
            table[key] = moved.share if moved.base == "t" else str(moved)
        table["last_weight"] = round(float(numbers[WEIGHT]), digits)
        table["cap_t"] = rounded(numbers[CAP] * self.unfished_t)
        return table

    def rule(self, numbers: Floats, name: str) -> Rule:
        """The rule with these numbers, to three digits."""
        table = self._table(numbers, 3)
        if not table["last_weight"]:
            del table["last_weight"]
        if numbers[CAP] >= self.bounds[1][CAP] - 1e-9:
            del table["cap_t"]
            table |= {key: value for key, value in self.start.table.items() if key == "cap_t"}
        return Rule(name, table)

    @cached_property
    def linear(self) -> tuple[Control, Control]:
        """The control when every number is zero, and its change with each of them."""
        points = np.vstack([np.zeros(len(_STEP)), np.eye(len(_STEP))])
        controls = [Rule("", self._table(each, 12)).control for each in points]
        fields = [np.array(each, float) for each in zip(*controls, strict=True)]
        return Control(*(each[0] for each in fields)), Control(*(f[1:] - f[0] for f in fields))


@compiled
def _block_scores(
    numbers: Array, linear: tuple[Control, Control], loop: tuple, levels_t: Array, counts: Array
) -> tuple[Array, Array]:
    """The slopes of the sum of each score over the replicates that count, and those sums."""

    def sums(numbers: Array) -> tuple[Array, Array]:
        control = jax.tree.map(lambda zero, slopes: (zero + numbers @ slopes)[None], *linear)
        happened = run_years(control, *loop, jnp.full(len(counts), jnp.nan))[1]  # type: ignore[call-arg]
        spawners_t, catch_t = happened["spawning_biomass_t"][0], happened["catch_t"][0]
        width_t = _SOFTNESS * loop[0].unfished_t[:, None]
        above = jax.nn.sigmoid((spawners_t - levels_t[..., None]) / width_t).mean(axis=-1)
        found = jnp.vstack([above, variability(catch_t), catch_t.mean(axis=-1)]) @ counts
        return found, found

    return jax.jacfwd(sums, has_aux=True)(numbers)


@dataclass(frozen=True, eq=False)
class Sample:
    """Replicates on which a rule's scores, and their slopes, take a fraction of a second."""

    parts: Sequence[Truth]
    stand_in: StandIn
    shape: Shape
    _known: dict[bytes, tuple[Floats, Floats]] = field(default_factory=dict, init=False)

    @cached_property
    def _blocks(self) -> list[tuple]:
        found = []
        for truth in self.parts:
            ahead = Ahead(Stress({}).factors(truth.years))
            for each in truth.blocks(BLOCK):
                loop = each.replicates, each.first_carry(1), ahead, self.stand_in
                own_t = np.pad(truth.levels_t[:, each.rows], ((0, 0), (0, BLOCK - each.count)))
                found.append((loop, own_t, 1.0 * (np.arange(BLOCK) < each.count)))
        return jax.device_put(found)

    def scores(self, numbers: Floats) -> tuple[Floats, Floats]:
        """The means of the four scores, and their slopes as (score, number)."""
        key, linear = numbers.tobytes(), self.shape.linear
        if key not in self._known:
            sums = in_threads(
                lambda block: jax.device_get(_block_scores(numbers, linear, *block)),  # type: ignore[arg-type]
                self._blocks,
            )
            count = sum(len(truth.numbers) for truth in self.parts)
            slopes, means = (np.sum(each, axis=0) / count for each in zip(*sums, strict=True))
            self._known[key] = means, np.nan_to_num(slopes)
        return self._known[key]


def correction(real: Floats, simulated: Floats, unfished_t: float) -> Floats:
    """The matrix that turns the stand-in's scores into those of real refits on the same replicates.

    It changes AAV and catch by a factor. It changes a chance in step with the catch, since an
    estimator does no harm where there is no fishing.
    """
    matrix = np.eye(4)
    for place in (AAV, CATCH):
        matrix[place, place] = real[place] / simulated[place] if simulated[place] > 0 else 1.0
    matrix[:AAV, CATCH] = (real - simulated)[:AAV] / max(simulated[CATCH], 0.02 * unfished_t)
    return matrix


class Search(NamedTuple):
    """One problem: the largest catch within `aims`, by the corrected scores of a sample."""

    sample: Sample
    correction: Floats
    aims: Aims

    def scores(self, numbers: Floats) -> Floats:
        return self.correction @ self.sample.scores(numbers)[0]

    def margins(self, numbers: Floats) -> Floats:
        """By how much each objective is met."""
        return np.array([1, 1, -1]) * (self.scores(numbers)[:CATCH] - self.aims)

    def holds(self, numbers: Floats) -> bool:
        return bool(self.margins(numbers).min() > -_TOLERANCE)

    def best_rate(self) -> Floats | None:
        """The numbers of the start with the largest rate that holds; None if no rate does."""
        shape = self.sample.shape
        low, high = (bound[RATE] for bound in shape.bounds)

        def at(rate: float) -> Floats:
            return np.append(rate, shape.first[1:])

        if not self.holds(at(low := max(low, _LEAST[RATE]))):
            return None
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if self.margins(at(middle)).min() >= 0 else (low, middle)
        return at(low)

    def best(self, starts: Sequence[Floats]) -> Floats | None:
        """The best numbers that hold, of those that SLSQP visits from each start; or None."""
        least, most = self.sample.shape.bounds
        scale_t, signs = 0.1 * self.sample.shape.unfished_t, np.array([[1], [1], [-1]])
        visited: list[Floats] = []

        def slopes(scaled: Floats) -> Floats:
            return self.correction @ self.sample.scores(scaled * _STEP)[1] * _STEP

        def loss(scaled: Floats) -> tuple[float, Floats]:
            visited.append(scaled * _STEP)
            return -self.scores(visited[-1])[CATCH] / scale_t, -slopes(scaled)[CATCH] / scale_t

        constraint = {
            "type": "ineq",
            "fun": lambda scaled: self.margins(scaled * _STEP),
            "jac": lambda scaled: signs * slopes(scaled)[:CATCH],
        }
        for start in starts:
            minimize(  # type: ignore[call-overload]
                loss,
                np.clip(start, least, most) / _STEP,
                jac=True,
                method="SLSQP",
                bounds=np.column_stack([least, most]) / _STEP[:, None],
                constraints=constraint,
                options={"maxiter": 25, "ftol": 5e-4},
            )
        held = [each for each in visited if self.holds(each) and self.scores(each)[CATCH] > 0]
        return max(held, key=lambda each: self.scores(each)[CATCH], default=None)

    def starts(self) -> list[Floats]:
        """A rule with no cap, and one with a cap that binds, since a slack cap has no slope."""
        free, capped = np.tile(self.sample.shape.first, (2, 1))
        free[[RATE, WEIGHT]] = 0.1, 0.5
        capped[[RATE, WEIGHT, CAP]] = 0.2, 0.3, 0.1
        return [free, capped]
