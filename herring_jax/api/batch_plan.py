"""A batch's plan: reading it, checking it, and listing its runs."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from herring_jax.advice.harvest_table import AdviceOptions
from herring_jax.api.fit_result import check_backtest
from herring_jax.data.load import load
from herring_jax.data.sources import BUILT_IN
from herring_jax.data.stock import Stock
from herring_jax.data.stocks import Stocks
from herring_jax.errors import InputError
from herring_jax.files.raw_rows import read_toml
from herring_jax.model.file_errors import explain
from herring_jax.model.library import DEFAULT_MODELS, load_models, named_files
from herring_jax.model.settings_tables import Section
from herring_jax.model.spec import Model
from herring_jax.wording import suggest

PlanLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

MOST_RUNS = 10_000

_MODEL_TABLES = [
    key for key in Model.model_fields if key not in ("name", "format", "description", "source")
]


def _check_count(runs: int) -> None:
    if runs > MOST_RUNS:
        raise InputError(
            f"it makes {runs:,} runs or more, and the limit is {MOST_RUNS:,}. Shorten its lists, "
            "or split it into several plans."
        )


def _listed(value: Any) -> Any:
    """One value stands for a list of one, and a path for its text."""
    values = value if isinstance(value, list | tuple | range) else [value]
    _check_count(len(values))
    return [os.fspath(each) if isinstance(each, os.PathLike) else each for each in values]


Whole = Annotated[int, Field(strict=True, ge=0, lt=2**32)]
Count = Annotated[int, Field(strict=True, ge=1)]
Names = Annotated[list[str], Field(min_length=1), BeforeValidator(_listed)]
Wholes = Annotated[list[Whole], Field(min_length=1), BeforeValidator(_listed)]


class _Cases(Section):
    """Keys of the plan that an override may set for itself. A list gives a run for each value."""

    first_year: Wholes | None = None
    last_year: Wholes | None = None
    seed: Wholes | None = None
    stocks: Names | None = None
    models: Names | None = None


class _Override(_Cases):
    """Every other key is a change to the model."""

    model_config = ConfigDict(extra="allow")


class _Advice(Section):
    harvest_rate: Any = None
    cutoff_t: Any = None
    recruitment: Any = None


class _Plan(_Cases):
    data: Annotated[dict[str, Names], Field(min_length=1)] | Names = Field([BUILT_IN[0]])
    method: Literal["fit", "sample"] = "fit"
    chains: Count | None = None
    draws: Count | None = None
    backtest: Whole | None = None
    reports: Annotated[bool, Field(strict=True)] = True
    advice: _Advice = _Advice()
    overrides: dict[str, _Override] = Field({"base": _Override()}, min_length=1)

    @model_validator(mode="after")
    def _sampling_keys_need_sampling(self) -> Self:
        if self.method == "fit" and (self.chains or self.draws):
            raise ValueError('chains and draws need method = "sample"')
        return self


@dataclass(frozen=True, eq=False)
class Run:
    """One stock under one model. `labels` tell it from the plan's other runs."""

    labels: dict[str, Any]
    stock: Stock
    model: Model
    settings: dict[str, Any]


def read_plan(plan: PlanLike) -> list[Run]:
    """The runs of a TOML file, or of the same tables as a dictionary.

    Raises `InputError` for any fault of the plan or of a file that it names.
    """
    if isinstance(plan, Mapping):
        source, folder, tables = "The plan", Path(), plan
    else:
        source, folder, tables = os.fspath(plan), Path(plan).parent, read_toml(Path(plan))
    try:
        return list(_runs(_Plan.model_validate(tables), folder))
    except ValidationError as error:
        faults = "".join(f"\n  {fault.strip()}" for fault in explain(error, _Plan, tables))
        raise InputError(f"{source}:{faults}") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _runs(plan: _Plan, folder: Path) -> Iterator[Run]:
    sources = plan.data if isinstance(plan.data, dict) else {name: [name] for name in plan.data}
    data = {
        name: load(*(each if each in BUILT_IN else _beside(folder, each) for each in several))
        for name, several in sources.items()
    }
    known = [stock for stocks in data.values() for stock in stocks]
    advice = AdviceOptions().updated(known, **plan.advice.model_dump())
    sampling = plan.model_dump(include={"chains", "draws"}, exclude_none=True)
    settings: dict[str, Any] = {"method": plan.method, "report": plan.reports, "sampling": sampling}
    settings["backtest"] = None if plan.backtest is None else check_backtest(plan.backtest)

    cases = {name: _case(plan, override, data) for name, override in plan.overrides.items()}
    _check_count(sum(prod(map(len, case.values())) for case in cases.values()))

    for name, override in plan.overrides.items():
        case = cases[name]
        files = [
            each if each.lower() in named_files() else _beside(folder, each)
            for each in case["models"]
        ]
        models = {model.name: _changed(model, name, override) for model in load_models(files)}
        numbers = [case[key] for key in ("first_year", "last_year", "seed")]
        for (label, stock), model, first, last, seed in product(case["stocks"], models, *numbers):
            labels = {"stock": stock.name, "model": model, "data": label, "override": name}
            own = {"first_year": first, "last_year": last, "seed": seed}
            options = {"advice": _for_stock(advice, stock.name)}
            labels |= own | {"variant": models[model].name}
            yield Run(labels, stock, models[model], settings | own | options)


def _case(plan: _Plan, override: _Override, data: dict[str, Stocks]) -> dict[str, list[Any]]:
    """The lists whose product is an override's runs."""
    given = {key: getattr(override, key) or getattr(plan, key) for key in _Cases.model_fields}
    usual: dict[str, Any] = {"first_year": [None], "last_year": [None], "seed": [0]}
    lists = {key: list(dict.fromkeys(given[key] or default)) for key, default in usual.items()}
    models = list(given["models"] or DEFAULT_MODELS)
    return lists | {"models": models, "stocks": _chosen(data, given["stocks"])}


def _beside(folder: Path, name: str) -> str:
    """A file that the plan names is found from the plan's own folder."""
    return os.fspath(folder / Path(name).expanduser())


def _chosen(data: dict[str, Stocks], wanted: list[str] | None) -> list[tuple[str, Stock]]:
    """Each data set's stocks. One that is wanted need not be in all of them."""
    for name in wanted or []:
        if not any(name in stocks for stocks in data.values()):
            known = dict.fromkeys(each for stocks in data.values() for each in stocks.names)
            raise InputError(f"stocks has {name}, which is not in the data. {suggest(name, known)}")
    chosen = [
        (label, stocks[name])
        for label, stocks in data.items()
        for name in wanted or stocks.names
        if name in stocks
    ]
    return list(dict.fromkeys(chosen))


def _changed(model: Model, name: str, override: _Override) -> Model:
    if not override.model_extra:
        return model
    for key in override.model_extra:
        if key.partition(".")[0] not in _MODEL_TABLES:
            advice = suggest(key, [*_Cases.model_fields, *_MODEL_TABLES])
            raise InputError(f"overrides.{name}.{key} is not a known key. {advice}")
    changes = dict(_dotted(override.model_extra, model.to_dict()))
    return model.replace(changes, name=f"{model.name}+{name}")


def _dotted(changes: Mapping[str, Any], tables: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """A table changes only the keys that it lists; but a prior with a distribution is a new one."""
    for key, value in changes.items():
        old = tables.get(key)
        if isinstance(value, Mapping) and isinstance(old, Mapping) and "distribution" not in value:
            yield from ((f"{key}.{inner}", new) for inner, new in _dotted(value, old))
        else:
            yield key, value


def _for_stock(advice: AdviceOptions, stock: str) -> dict[str, Any]:
    """Only this stock's choices, so that a change for another stock does not redo its runs."""
    return {
        "harvest_rate": advice.harvest_rate,
        "cutoff_t": advice.cutoff_t.get(stock),
        "recruitment": advice.recruitment.get(stock),
    }
