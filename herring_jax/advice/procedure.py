"""A management procedure: a way to estimate the stock and a rule, as an object and as a file."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import tomlkit

from herring_jax.advice.base_case import SMOOTHED
from herring_jax.advice.forecast_rows import COMBINED
from herring_jax.advice.harvest_rules import Rule, Status, read_rule
from herring_jax.assessment.ensembles import WEIGHTED
from herring_jax.assessment.record import Assessment
from herring_jax.data.names import stock_key
from herring_jax.errors import InputError
from herring_jax.files.raw_rows import read_toml
from herring_jax.model.completion import completed
from herring_jax.model.library import (
    DEFAULT_MODELS,
    load_model,
    load_models,
    named_files,
    named_models,
)
from herring_jax.model.spec import Model
from herring_jax.wording import suggest

DEFAULT_PROCEDURE = "cutoff-20"

_POOLED = (COMBINED, SMOOTHED)
_KEYS = ("name", "description", "estimator", "models", "rule", "record")
_RECORD_NEEDS = {"stock": str, "last_year": int, "p_above_limit": float, "checksum": str}


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Procedure:
    """A way from a stock's data to its quota: an estimator, and a rule that reads its forecast.

    Args:
        estimator: `"combined"`, `"smoothed-survey"`, or a model: its name, its file or a `Model`.
            An ensemble counts as a model.
        rule: A table such as `{"kind": "hockey-stick", "rate": 0.14}`, with the keys of a rules
            file; or a function from a `Status` to tonnes.
        name: What tables and reports call it.
        models: For `combined` and `smoothed-survey`, the models behind them. By default, those
            of the assessment, which are `easm-2` and `nasm-3` unless others are asked for.
        description: One line for readers.
        record: How it did in closed loops, one table for each stock. `mse` and `tune` write it.

    Raises:
        InputError: If the estimator or the rule cannot be used.
    """

    estimator: str | Model
    rule: Rule
    name: str
    description: str
    record: tuple[dict[str, Any], ...]
    _models: tuple[str | Model, ...]

    def __init__(
        self,
        estimator: str | os.PathLike[str] | Model,
        rule: Any,
        *,
        name: str = "procedure",
        models: Iterable[str | os.PathLike[str] | Model] = (),
        description: str = "",
        record: Iterable[Mapping[str, Any]] = (),
        _models: tuple[str | Model, ...] = (),  # For `dataclasses.replace`.
    ) -> None:
        listed = [models] if isinstance(models, str | os.PathLike | Model) else models
        kept = tuple(each for given in listed for each in _kept(given)) or _models
        word = estimator.lower() if isinstance(estimator, str) else ""
        if word in _POOLED or (word == WEIGHTED and kept):
            estimator = word
        elif kept:
            raise InputError(
                f"{name}: only {' and '.join(_POOLED)} take a list of models. Leave it out."
            )
        else:
            own = _kept(estimator)
            estimator, kept = (WEIGHTED, own) if own[1:] else (own[0], ())
        is_read = isinstance(rule, Rule)
        values = {
            "estimator": estimator,
            "rule": replace(rule, name=name) if is_read else read_rule(name, rule, f"{name}: rule"),
            "name": name,
            "description": description,
            "record": tuple(_checked_test(each, name) for each in record),
            "_models": kept,
        }
        for key, value in values.items():
            object.__setattr__(self, key, value)

    @cached_property
    def models(self) -> tuple[Model, ...]:
        """The models that the estimator fits each year."""
        usual = DEFAULT_MODELS if self.is_pooled else [self.estimator]
        return tuple(load_models(self._models or usual))

    @property
    def method(self) -> str:
        """The forecast that the rule reads, as the column `model` of forecast.csv names it."""
        if self.is_pooled:
            return str(self.estimator)
        return self.models[0].name if self.is_one_model else WEIGHTED

    @property
    def is_pooled(self) -> bool:
        """Whether the estimator is `combined` or `smoothed-survey`, which draw on past years."""
        return self.estimator in _POOLED

    @property
    def is_one_model(self) -> bool:
        """Whether the estimator is a single model, whose forecast is taken at its mode."""
        return not self.is_pooled and len(self.models) == 1

    def with_rule(self, rule: Any) -> "Procedure":
        """The same estimator under another rule.

        Args:
            rule: A table or a function, as for `Procedure`.

        Returns:
            A new procedure, which has no record yet.
        """
        return replace(self, rule=rule, record=(), description="")

    def with_test(self, test: Mapping[str, Any]) -> "Procedure":
        """The same procedure with the result of a closed loop.

        Args:
            test: Its `stock`, the `last_year` of the data, `p_above_limit`, and any other scores.

        Returns:
            A new procedure, in whose record the test replaces any earlier one of that stock.
        """
        others = [
            each for each in self.record if stock_key(each["stock"]) != stock_key(test["stock"])
        ]
        known = {key: value for key, value in test.items() if value is not None}
        plain = json.loads(json.dumps(known, default=lambda array: array.tolist()))
        return replace(self, record=(*others, plain | {"checksum": self._checksum}))

    def test_on(self, stock: str, last_year: int) -> dict[str, Any] | None:
        """The test of just this estimator and rule on a stock.

        Args:
            stock: The stock's name.
            last_year: Of its data. A test on data that end later does not count.

        Returns:
            That entry of `record`, or None.
        """
        for each in self.record:
            is_same = stock_key(each["stock"]) == stock_key(stock)
            if is_same and each["last_year"] <= last_year and each["checksum"] == self._checksum:
                return each
        return None

    def describe(self) -> str:
        """The estimator and the rule in words."""
        source = _name_of(self.estimator)
        if self.is_pooled or self._models:
            source += f" ({', '.join(map(_name_of, self._models or DEFAULT_MODELS))})"
        return f"{self.rule.describe()}; forecast by {source}"

    def to_dict(self) -> dict[str, Any]:
        """Plain values, with the keys of the file. A rule that is a function is left out."""
        tables = {
            "name": self.name,
            "description": self.description,
            "estimator": _written(self.estimator),
            "models": list(map(_written, self._models)),
            "rule": self.rule.table,
            "record": list(self.record),
        }
        return {key: value for key, value in tables.items() if value}

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any]) -> "Procedure":
        """The procedure that `to_dict` described.

        Args:
            tables: Plain values, with the keys of a procedure's file.

        Returns:
            The checked procedure. Its models' own components are imported.
        """
        return _from_tables(tables, "procedure", Path(), Model.from_dict)

    def to_toml(self) -> str:
        """The text of its file. A model that is not a named one is written into it whole."""
        if self.rule.function is not None:
            raise InputError(
                f"The rule of {self.name} is a Python function, which a file cannot hold. "
                "Keep the script that defines it, or write the rule as a table."
            )
        return tomlkit.dumps({key: v for key, v in self.to_dict().items() if key != "name"})

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the procedure and its record as TOML.

        Args:
            path: The file. Its stem is the procedure's name when it is read again.

        Returns:
            The file's path.
        """
        Path(path).write_text(self.to_toml(), encoding="utf-8")
        return Path(path)

    def _combining(self, models: Iterable[Model]) -> "Procedure":
        """With the assessment's models behind it, unless it names its own."""
        if not self.is_pooled or self._models:
            return self
        return replace(self, _models=tuple(each for model in models for each in _kept(model)))

    def _at_rate(self, rate: float) -> "Procedure":
        """With another harvest rate in its rule, if that has one, and a name that says so."""
        if self.rule.table.get("rate", rate) == rate:
            return self
        changed = self.with_rule(self.rule.table | {"rate": rate})
        return replace(changed, name=f"{self.name} at {100 * rate:g}%")

    @cached_property
    def _checksum(self) -> str:
        """Of all that sets a quota, so that an edit to the file cancels its record."""
        models = self._models or (DEFAULT_MODELS if self.is_pooled else ())
        parts = [_written(self.estimator), sorted(map(_text_of, models)), self.rule.table]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:12]

    def __repr__(self) -> str:
        return f"Procedure({self.name!r}: {self.describe()})"


ProcedureLike = str | os.PathLike[str] | Procedure


def named_procedures() -> dict[str, Path]:
    """The procedure files that come with the package, by name."""
    return {
        path.stem: path for path in sorted(Path(__file__).with_name("procedures").glob("*.toml"))
    }


def procedure_path(name_or_path: str | os.PathLike[str]) -> Path:
    """The file of a named procedure, the user's own file, or that in a folder of `tune`."""
    text, named = os.fspath(name_or_path), named_procedures()
    for path in (named.get(text.lower()), Path(text), Path(text, "procedure.toml")):
        if path is not None and path.is_file():
            return path
    raise InputError(f"{text} is neither a named procedure nor a file. {suggest(text, named)}")


def load_procedure(procedure: ProcedureLike = DEFAULT_PROCEDURE) -> Procedure:
    """Read and check a procedure.

    Args:
        procedure: `cutoff-20`, `dfo-2024`, or a TOML file, whose stem is then its name. A model's
            file is looked for beside it.

    Returns:
        The `Procedure`.
    """
    if isinstance(procedure, Procedure):
        return procedure
    if not isinstance(procedure, str | os.PathLike):
        raise InputError(f"The procedure is {procedure!r}. Give a name, a file or a Procedure.")
    path = procedure_path(procedure)
    tables = {"name": path.stem} | read_toml(path)
    return _from_tables(tables, os.fspath(procedure), path.parent, Model.from_dict)


def default_procedure(fits: Iterable[Assessment]) -> Procedure:
    """`cutoff-20`, combining the models of these fits. Each is known by its name if it can be."""

    def model_of(fit: Assessment) -> Model:
        if fit.model.name not in named_models():
            return fit.model
        named = load_model(fit.model.name)
        with suppress(InputError):
            if completed(named, fit.stock).to_dict() == fit.model.to_dict():
                return named
        return fit.model

    first = {each.model.name: each for each in reversed(list(fits))}
    return load_procedure()._combining(map(model_of, reversed(first.values())))


def saved_procedure(tables: Mapping[str, Any]) -> Procedure:
    """The procedure of a saved run. Nothing that it names is imported."""

    def lost(status: Status) -> float:
        raise InputError(
            f"The rule of {tables['name']} was a Python function, which a saved run does not hold. "
            "Assess again with that procedure."
        )

    return _from_tables({"rule": lost, **tables}, "run.json", Path(), Model.from_record)


def _from_tables(tables: Mapping[str, Any], place: str, folder: Path, read_model: Any) -> Procedure:
    if unknown := [key for key in tables if key not in _KEYS]:
        raise InputError(
            f"{place}: {unknown[0]} is no key of a procedure. {suggest(unknown[0], _KEYS)}"
        )
    if "estimator" not in tables or "rule" not in tables:
        raise InputError(
            f'{place} needs an estimator and a rule, such as estimator = "combined", and then '
            '[rule] with kind = "cutoff".'
        )
    kinds = {"name": str, "description": str, "models": list, "record": list}
    for key, kind in kinds.items():
        if not isinstance(tables.get(key, kind()), kind):
            wanted = "text in quotes" if kind is str else "a list"
            raise InputError(f"{place}: {key} is {tables[key]!r}. Give {wanted}.")

    def model(given: Any) -> Any:
        if isinstance(given, Mapping):
            return read_model(given)
        is_file = isinstance(given, str) and given.lower() not in (
            *_POOLED,
            WEIGHTED,
            *named_files(),
        )
        return folder / given if is_file and (folder / given).is_file() else given

    rule = read_rule(tables["name"], tables["rule"], f"{place}: rule")
    try:
        return Procedure(
            model(tables["estimator"]),
            rule,
            name=tables["name"],
            models=map(model, tables.get("models", ())),
            description=tables.get("description", ""),
            record=tables.get("record", ()),
        )
    except InputError as error:
        raise InputError(f"{place}: {str(error).removeprefix(tables['name'] + ': ')}") from None


def _kept(given: Any) -> tuple[str | Model, ...]:
    """A named model or ensemble as its name, and any other as the models themselves."""
    if isinstance(given, Model):
        is_named = not given.ensemble and given.name in named_models()
        if is_named and given.source != given.name:
            is_named = given.to_dict() == load_model(given.name).to_dict()
        return (given.name if is_named else given,)
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"The estimator is {given!r}. Give a model's name or file, or combined.")
    text = os.fspath(given)
    if text.lower() in named_files():
        return (text.lower(),)
    if not Path(text).is_file():
        raise InputError(
            f"The estimator {text} is neither a named model nor a file. "
            f"{suggest(text, [*_POOLED, *named_files()])}"
        )
    return tuple(load_models(text))


def _name_of(model: str | Model) -> str:
    return model if isinstance(model, str) else model.name


def _written(model: str | Model) -> Any:
    return model if isinstance(model, str) else model.to_dict()


def _text_of(model: str | Model) -> str:
    return json.dumps(_written(model), sort_keys=True)


def _checked_test(test: Any, name: str) -> dict[str, Any]:
    for key, kind in _RECORD_NEEDS.items():
        if not isinstance(test, Mapping) or not isinstance(test.get(key), kind):
            raise InputError(
                f"{name}: a [[record]] has no usable {key}. Delete that record, and let "
                "`herring mse` write it again."
            )
    return dict(test)
