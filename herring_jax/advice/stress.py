"""Stress tests: futures that the operating model does not expect, and the estimator is not told."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from herring_jax.errors import InputError
from herring_jax.wording import suggest

NO_STRESS = "none"
POOR_YEARS = 5
"""The length of a run of poor recruitment, with which the projection begins."""

_KINDS = {
    "q-drift": (0.03, -0.2, 0.2, "0.03 for a survey that reads 3% higher each year"),
    "missed-survey": (0.33, 0.0, 1.0, "0.33 for no survey in one year out of three"),
    "poor-recruitment": (0.5, 0.0, 0.99, f"0.5 for half the recruits in {POOR_YEARS} years"),
    "higher-m": (0.2, -0.9, 2.0, "0.2 for an M that is 20% higher"),
    "over-quota": (0.2, -1.0, 2.0, "0.2 for a catch 20% over the quota"),
}
"""Each kind's usual, least and largest size, and an example."""

Stresses = str | Iterable[str] | Mapping[str, float]


class Factors(NamedTuple):
    """What multiplies each quantity, by year. A survey that is missed has a factor of zero."""

    survey: Any
    recruitment: Any
    mortality: Any
    catch: Any


@dataclass(frozen=True)
class Stress:
    """One or several kinds of stress at once, each with its size."""

    sizes: Mapping[str, float]

    @property
    def name(self) -> str:
        return "+".join(f"{kind}={size:g}" for kind, size in self.sizes.items()) or NO_STRESS

    def factors(self, years: int) -> Factors:
        size, count = dict.fromkeys(_KINDS, 0.0) | dict(self.sizes), np.arange(years + 1)
        # Missed surveys are spread evenly, and begin in the first year.
        is_missed = np.diff(np.ceil(count * size["missed-survey"] - 1e-9)) > 0
        return Factors(
            survey=(1 + size["q-drift"]) ** count[1:] * ~is_missed,
            recruitment=1 - size["poor-recruitment"] * (count[1:] <= POOR_YEARS),
            mortality=np.full(years, 1 + size["higher-m"]),
            catch=np.full(years, 1 + size["over-quota"]),
        )


def read_stresses(given: Stresses | None) -> list[Stress]:
    """No stress, and then each one given: "all", "higher-m", or "higher-m=0.3+over-quota"."""
    if isinstance(given, Mapping):
        given = [f"{kind}={size}" for kind, size in given.items()]
    texts = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    texts = [str(text).strip().lower() for text in texts if text is not None]
    found = [Stress({})]
    for text in (part for each in texts for part in each.split(",")):
        for each in _KINDS if text == "all" else [] if text == NO_STRESS else [text]:
            pairs = [_kind_and_size(part.strip()) for part in each.split("+")]
            if len(dict(pairs)) < len(pairs):
                raise InputError(f"The stress {each} has one kind twice. Leave one out.")
            found.append(Stress(dict(pairs)))
    return list({each.name: each for each in found}.values())


def _kind_and_size(text: str) -> tuple[str, float]:
    kind, has_size, number = text.partition("=")
    if kind not in _KINDS:
        raise InputError(f"There is no stress {kind!r}. {suggest(kind, [*_KINDS, 'all'])}")
    usual, least, most, example = _KINDS[kind]
    try:
        size = float(number) if has_size else usual
    except ValueError:
        size = np.nan
    if not least <= size <= most:
        raise InputError(f"The stress {kind} is {number!r}. Give {least:g} to {most:g}: {example}.")
    return kind, size


def case_name(row: Mapping[Any, Any]) -> str:
    """A row's operating model, with its stress if it has one."""
    return row["model"] + ("" if row["stress"] == NO_STRESS else f" with {row['stress']}")
