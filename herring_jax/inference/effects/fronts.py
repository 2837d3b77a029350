"""The layout of a sparse Cholesky factor as a few stacks of dense blocks, worked out in NumPy.

Fronts of one height and of about one size are padded to one shape, and make a stack. Each front has
a panel: its own rows of the matrix, in its own columns and then in those of its border. The panels,
end to end, are the store. Only the upper triangle is kept.
"""

from dataclasses import dataclass
from typing import Any

import equinox as eqx
import numpy as np
import psutil

from herring_jax.errors import InputError
from herring_jax.inference.effects.dissection import Dissection

BYTES_PER_ENTRY = 40
"""The memory that a fit needs, for each entry of the panels and of their updates."""
_WORTH_A_STACK = 40_000
"""Entries of padding. To save fewer, it is not worth compiling another stack."""


class Stack(eqx.Module):
    source: Any
    """(front, own, own + border): each entry's place in the matrix's values, followed by 0, 1."""
    border: Any
    """(front, border): slots."""
    meeting: Any
    """(front, border, border): the place in the store of each pair."""


class Fronts(eqx.Module):
    """A slot is a place in the order of elimination. Padding points to one past the last."""

    stacks: tuple[Stack, ...]
    row_of_slot: Any
    slot_of_row: Any
    diagonal: Any
    """Of each row, in the store."""


@dataclass(frozen=True)
class Layout:
    """Where any entry of the factor lies in the store."""

    stacks: list[tuple[np.ndarray, int, int]]
    """The fronts in each, and their padded numbers of own and of border rows."""
    slot: np.ndarray
    """Of each row."""
    front: np.ndarray
    """Of each slot."""
    first_slot: np.ndarray
    """Of each front, as are the next three."""
    first_place: np.ndarray
    own: np.ndarray
    width: np.ndarray
    borders: np.ndarray
    """front × slots + slot, sorted."""
    size: int

    @classmethod
    def of(cls, cut: Dissection, least: int = 0) -> "Layout":
        """Each front has room for at least `least` rows. Refuses what would not fit in memory."""
        rows = np.flatnonzero(cut.front >= 0)
        count = np.bincount(cut.front[rows])
        sizes = np.maximum(count, least), np.bincount(cut.border[0], minlength=len(count))
        stacks = [
            (members, int(sizes[0][members].max()), int(sizes[1][members].max()))
            for height in range(cut.height.max() + 1)
            for members in _alike(np.flatnonzero(cut.height == height), *sizes)
        ]
        check_memory(sum(len(fronts) * _entries(k, r) for fronts, k, r in stacks), len(rows))
        order = np.concatenate([members for members, _, _ in stacks])
        own, width, first_slot, first_place = np.zeros((4, len(count)), int)
        for members, k, r in stacks:
            own[members], width[members] = k, k + r
        first_slot[order] = np.cumsum(own[order]) - own[order]
        first_place[order] = np.cumsum((own * width)[order]) - (own * width)[order]
        rows = rows[np.argsort(cut.front[rows], kind="stable")]
        slot = np.full(len(cut.front), own.sum())
        slot[rows] = np.arange(len(rows)) + np.repeat(first_slot - np.cumsum(count) + count, count)
        borders = np.sort(cut.border[0] * own.sum() + slot[cut.border[1]])
        front, size = np.repeat(order, own[order]), int(own @ width)
        return cls(stacks, slot, front, first_slot, first_place, own, width, borders, size)

    def places(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """In the store; or its size, for an entry that the factor does not have."""
        one, other = self.slot[row], self.slot[column]
        return self._places(np.minimum(one, other), np.maximum(one, other))

    def _places(self, early: np.ndarray, late: np.ndarray) -> np.ndarray:
        front, slots = self.front[early], len(self.front)
        column, own = late - self.first_slot[front], self.own[front]
        key = front * slots + late
        at = np.searchsorted(self.borders, key)
        is_kept = (column < own) | (np.append(self.borders, -1)[at] == key)
        first = np.searchsorted(self.borders, np.arange(len(self.own)) * slots)
        column = np.where(column < own, column, own + at - first[front])
        row = early - self.first_slot[front]
        place = self.first_place[front] + row * self.width[front] + column
        return np.where(is_kept, place, self.size)

    def fronts(self, places: np.ndarray, sources: np.ndarray, values: int) -> Fronts:
        """For a matrix whose entries at `places` are those at `sources` in so many `values`."""
        slots, rows = len(self.front), len(self.slot)
        row_of_slot = np.full(slots + 1, rows, np.int32)
        row_of_slot[self.slot] = np.arange(rows)
        row_of_slot[slots] = rows
        diagonal = np.append(self._places(np.arange(slots), np.arange(slots)), self.size)
        source = np.full(self.size, values, np.int32)
        source[diagonal[:-1][row_of_slot[:-1] == rows]] = values + 1
        source[places] = sources
        ends = np.searchsorted(self.borders, np.arange(len(self.own) + 1) * slots)
        stacks = []
        for members, k, r in self.stacks:
            at = ends[members, None] + np.arange(r)
            is_real = at < ends[members + 1, None]
            border = np.where(is_real, self.borders.take(at, mode="clip") % slots, slots)
            meeting = np.full((len(members), r, r), self.size, np.int32)
            f, i, j = np.nonzero(np.triu(is_real[:, :, None] & is_real[:, None]))
            meeting[f, i, j] = meeting[f, j, i] = self._places(border[f, i], border[f, j])
            panels = source[self.first_place[members[0]] :][: len(members) * k * (k + r)]
            stacks.append(Stack(panels.reshape(-1, k, k + r), border.astype(np.int32), meeting))
        small = (each.astype(np.int32) for each in (self.slot, diagonal[self.slot]))
        return Fronts(tuple(stacks), row_of_slot, *small)


def _entries(own: Any, border: Any) -> Any:
    return own * (own + border) + border**2


def _alike(members: np.ndarray, own: np.ndarray, border: np.ndarray) -> list[np.ndarray]:
    """Split the fronts by size, for as long as that saves much padding."""
    members = members[np.argsort(_entries(own[members], border[members]), kind="stable")]

    def padded(some: np.ndarray) -> np.ndarray:
        largest = np.maximum.accumulate(own[some]), np.maximum.accumulate(border[some])
        return _entries(*largest) * np.arange(1, len(some) + 1)

    below, above = padded(members), padded(members[::-1])[::-1]
    saved = below[-1] - below[:-1] - above[1:]
    if saved.max(initial=0) < max(_WORTH_A_STACK, below[-1] / 3):
        return [members]
    small, large = np.split(members, [saved.argmax() + 1])
    return _alike(small, own, border) + _alike(large, own, border)


def check_memory(entries: int, effects: int) -> None:
    """Refuse work on so many numbers, if it would take over half of this machine's memory."""
    needed, allowed = BYTES_PER_ENTRY * int(entries), psutil.virtual_memory().total / 2
    if needed > allowed or entries >= 2**31:
        raise InputError(
            f"The matrix of these {effects:,} values would need about {needed / 1e9:,.0f} GB, and "
            f"the limit is {allowed / 1e9:,.0f} GB, half of this machine's memory. Use fewer "
            "values, or write the model so that each random effect meets only a few others."
        )
