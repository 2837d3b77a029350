"""Progress on stderr: a bar in a terminal, and a few plain lines in a log or a notebook."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[..., None]
"""Call it as `advance(note, steps=1)`, from any thread."""

_SECONDS_BETWEEN_LINES = 5.0


@contextmanager
def track(title: str, total: int, *, show: bool = True) -> Iterator[Advance]:
    """Follow `total` steps of work."""
    if not show:
        yield lambda note="", steps=1: None
    elif sys.stderr is not None and sys.stderr.isatty():
        yield from _bar(title, total)
    else:
        yield from _lines(title, total)


def _bar(title: str, total: int) -> Iterator[Advance]:
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        MofNCompleteColumn,
        Progress,
        SpinnerColumn,
        TextColumn,
        TimeElapsedColumn,
    )

    columns = (
        SpinnerColumn(),
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=20),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[note]}", markup=False),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=total, note="")
        yield lambda note="", steps=1: bar.update(task, advance=steps, note=note)


def _lines(title: str, total: int) -> Iterator[Advance]:
    lock, began = threading.Lock(), time.monotonic()
    done, printed = 0, began

    def advance(note: str = "", steps: int = 1) -> None:
        nonlocal done, printed
        with lock:
            done, now = done + steps, time.monotonic()
            if now - printed > _SECONDS_BETWEEN_LINES or (steps and done == total):
                printed = now
                print(f"  {done}/{total} in {now - began:.0f} s  {note}".rstrip(), file=sys.stderr)

    print(f"{title} ...", file=sys.stderr, flush=True)
    yield advance
