"""Collecting what is wrong with the input, so that one message reports all of it."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from herring_jax.errors import DataWarning, InputError

SHOWN_PER_KIND = 20


class Faults:
    """The faults found so far. Several tables may share one collection."""

    def __init__(self) -> None:
        self._messages: dict[str, None] = {}
        self._kinds: Counter[str] = Counter()

    def __len__(self) -> int:
        return self._kinds.total()

    def add(self, message: str, *, kind: str | None = None) -> None:
        """Record a fault. A long run of one `kind`, such as a column, is counted, not listed."""
        if message not in self._messages:
            kind = kind or message
            self._kinds[kind] += 1
            if self._kinds[kind] <= SHOWN_PER_KIND:
                self._messages[message] = None

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Record an `InputError` from the block and carry on after it."""
        try:
            yield
        except InputError as error:
            self.add(str(error))

    def check(self) -> None:
        """Raise one `InputError` that lists the faults, if there are any."""
        lines = list(self._messages)
        if len(lines) == 1:
            raise InputError(lines[0])
        if lines:
            lines += [
                f"{kind}: and {count - SHOWN_PER_KIND:,} more."
                for kind, count in self._kinds.items()
                if count > SHOWN_PER_KIND
            ]
            raise InputError("\n  ".join([f"The input has {len(self):,} faults:", *lines]))


def warn(message: str) -> None:
    """Say that the input was read, but deserves a look."""
    warnings.warn(message, DataWarning, stacklevel=2)
