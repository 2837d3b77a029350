"""One line of a checklist."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Check:
    """Only `fail` makes a result unconverged."""

    name: str
    status: Literal["pass", "warn", "fail"]
    message: str
