"""Collecting what is wrong with the input, so that one message reports all of it."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from herring_jax import notices
from herring_jax.errors import DataWarning, InputError

SHOWN_PER_KIND = 20


class Faults:
    """The faults found so far. Several tables may share one collection."""

    def __init__(self) -> None:
        self._messages: dict[str, None] = {}
        self._kinds: Counter[str] = Counter()
        self.before_check: list[Callable[[], None]] = []
        """Each is called once, by the next `check`. Tables name their unused columns this way."""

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
        while self.before_check:
            self.before_check.pop(0)()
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


class Finding(NamedTuple):
    """Something that was read but deserves a look, and the stock and years that it bears on."""

    message: str
    stock: str | None = None
    years: tuple[int, ...] = ()


_FOUND: ContextVar[list[Finding] | None] = ContextVar("findings", default=None)


def warn(message: str, stock: str | None = None, years: Iterable[int] = ()) -> None:
    """Say that the input was read, but deserves a look."""
    if (found := _FOUND.get()) is None:
        notices.warn(message, DataWarning)
    else:
        found.append(Finding(message, stock, tuple(map(int, years))))


@contextmanager
def findings(*, passed_on: bool = True) -> Iterator[list[Finding]]:
    """List what this thread warns of in the block, which `warnings.catch_warnings` cannot do.

    The warnings are given when the block ends. With `passed_on=False` that is left to the caller,
    unless the block fails.
    """
    found: list[Finding] = []
    token = _FOUND.set(found)
    try:
        yield found
    except InputError:
        passed_on = True
        raise
    finally:
        _FOUND.reset(token)
        for finding in dict.fromkeys(found if passed_on else ()):
            warn(*finding)
