"""`herring diagnose`."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from herring_jax.cli import options, summaries, terminal
from herring_jax.errors import InputError
from herring_jax.notices import held_back

if TYPE_CHECKING:
    from herring_jax.api.diagnosis_result import Diagnosis

_RANGE_POINTS = 9


class Part(StrEnum):
    RESIDUALS = "residuals"
    RETROSPECTIVE = "retrospective"
    HINDCAST = "hindcast"
    JITTER = "jitter"
    PROFILES = "profiles"
    BOOTSTRAP = "bootstrap"
    SELF_TEST = "self-test"


_SIZES = {
    Part.RETROSPECTIVE: "peels",
    Part.HINDCAST: "hindcasts",
    Part.JITTER: "jitters",
    Part.PROFILES: "profiles",
    Part.BOOTSTRAP: "bootstraps",
    Part.SELF_TEST: "self_tests",
}
"""The argument of `diagnose` that sets the size of each part."""


def _count(description: str) -> Any:
    return Option(min=0, metavar="N", help=description, show_default=False)


def diagnose(
    data: options.Data = None,
    out: options.Out = None,
    model: options.Models = None,
    stock: options.Stocks = None,
    first_year: options.FirstYear = None,
    last_year: options.LastYear = None,
    seed: options.Seed = 0,
    only: Annotated[
        list[Part] | None,
        Option(help="Run this part, and any whose option is given, and no other; repeatable."),
    ] = None,
    peels: Annotated[int | None, _count("Years to peel off, one by one. Default: 10.")] = None,
    hindcasts: Annotated[int | None, _count("Recent years to predict. Default: 10.")] = None,
    jitters: Annotated[int | None, _count("Refits from shaken starts. Default: 20.")] = None,
    jitter_sd: Annotated[
        float | None,
        Option(metavar="SD", help="Size of the shake, on the log scale. Default: 0.5."),
    ] = None,
    profile: Annotated[
        list[str] | None,
        Option(
            metavar="NAME[=VALUES]",
            help="A parameter, current_biomass, forecast_biomass or none; repeatable. VALUES is "
            "a list (0.3,0.4,0.5) or a range (0.2:0.8). Default: natural_mortality and "
            "current_biomass.",
        ),
    ] = None,
    bootstraps: Annotated[int | None, _count("Refits to resampled data. Default: 20.")] = None,
    loads: Annotated[
        Path | None,
        Option(metavar="FILE", help="Fish aged in each load, for a two-stage bootstrap."),
    ] = None,
    self_tests: Annotated[int | None, _count("Refits to simulated data. Default: 20.")] = None,
    harvest_rate: options.HarvestRate = None,
    cutoff: options.Cutoff = None,
    recruitment: options.Recruitment = None,
) -> None:
    """Test the fits: residuals, retrospective, hindcast, jitter, profiles, bootstrap, self-test.

    A count of 0 leaves that part out. The run also holds all that `herring assess` writes.
    """
    from herring_jax.data.load import load
    from herring_jax.files.folder import default_folder
    from herring_jax.model.library import DEFAULT_MODELS, load_models

    given = {
        "peels": peels,
        "hindcasts": hindcasts,
        "jitters": jitters,
        "jitter_sd": jitter_sd,
        "profiles": parse_profiles(profile) if profile else None,
        "bootstraps": bootstraps,
        "loads": loads,
        "self_tests": self_tests,
    }
    left_out = [size for part, size in _SIZES.items() if only and part not in only]
    settings: dict[str, Any] = {size: () if size == "profiles" else 0 for size in left_out}
    settings |= {name: value for name, value in given.items() if value is not None}
    models = load_models(model or DEFAULT_MODELS)
    stocks = load(*(data or []), stocks=stock, first_year=first_year, last_year=last_year)
    chosen = options.advice(stocks, harvest_rate, cutoff, recruitment)

    from herring_jax.api.diagnose import diagnose as run

    with held_back():
        result = run(stocks, models, seed=seed, progress=True, **settings)
    folder = replace(result, options=chosen).save(out or default_folder("diagnose"))
    _show(result)
    is_peeled = "retrospective" in result._refits
    peels_converged = not is_peeled or result.retrospective["converged"].all()
    terminal.finish(folder, result.converged and peels_converged)


def parse_profiles(texts: list[str]) -> dict[str, list[float] | None]:
    """From `NAME`, `NAME=A,B,C` or `NAME=LOW:HIGH` to each name's values."""
    profiles: list[tuple[str, list[float] | None]] = []
    for text in texts:
        name, given, values = (part.strip() for part in text.partition("="))
        try:
            if ":" in values:
                low, high = map(float, values.split(":"))
                step = (high - low) / (_RANGE_POINTS - 1)
                points = [float(f"{low + step * n:.12g}") for n in range(_RANGE_POINTS)]
                profiles.append((name, points))
            elif name.lower() != "none":
                profiles.append((name, list(map(float, values.split(","))) if given else None))
        except ValueError:
            raise InputError(
                f"--profile {text!r} has values that are not numbers. Write {name}=0.3,0.4,0.5 or "
                f"{name}=0.2:0.8."
            ) from None
    return options.once_each("--profile", profiles)


def _show(result: "Diagnosis") -> None:
    from herring_jax.report.diagnosis_sections import FORMATS

    summaries.show_fits(result)
    terminal.show_table(result._overview(), "Diagnostics", FORMATS)
    if "profiles" in result._refits:
        columns = ["stock", "model", "quantity", "fitted", "lower", "upper", "failed"]
        terminal.show_table(result.profile_intervals[columns], "95% intervals from the profiles")
    summaries.show_findings(result)
