"""The phrases that messages share."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


def suggestion(word: str, known: Iterable[str], likeness: float = 0.8) -> str | None:
    """The known word of which `word` looks like a misspelling."""
    return next(iter(get_close_matches(word, list(known), n=1, cutoff=likeness)), None)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence with the nearest choice, or with all of them."""
    choices = list(choices)
    nearest = suggestion(word.lower(), choices, likeness=0.6)
    return f"Did you mean {nearest}?" if nearest else f"Use one of: {', '.join(choices)}."


def some_of(names: Iterable[object], most: int = 5) -> str:
    """A list for a message, cut short if it is long."""
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def spans(labels: Iterable[Any], most: int = 20) -> str:
    """As `some_of`, with each run of years or ages as its ends: 1951–1960, 1975."""
    runs: list[list[Any]] = []
    for label in labels:
        if runs and not isinstance(label, str) and runs[-1][-1] == label - 1:
            runs[-1].append(label)
        else:
            runs.append([label])
    return some_of([f"{run[0]}–{run[-1]}" if len(run) > 1 else run[0] for run in runs], most)
