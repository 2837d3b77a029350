"""The results for one stock and one model."""

from dataclasses import dataclass

import xarray as xr

from herring_jax.data.stock import Stock
from herring_jax.inference.check import Check
from herring_jax.model.problem import Problem
from herring_jax.model.spec import Model


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """`estimates` holds every quantity by name. Those with a 95% interval also have NAME_lower,
    NAME_upper and NAME_log_se, the standard error of the log."""

    stock: Stock
    model: Model
    estimates: xr.Dataset
    checks: tuple[Check, ...]

    @property
    def converged(self) -> bool:
        return all(check.status != "fail" for check in self.checks)

    @property
    def label(self) -> str:
        return f"{self.stock.name} {self.model.name}"

    def __repr__(self) -> str:
        return f"Assessment({self.label}, {'converged' if self.converged else 'NOT CONVERGED'})"


@dataclass(frozen=True)
class Packed:
    """One stock and one model, and the two as arrays."""

    stock: Stock
    model: Model
    problem: Problem
