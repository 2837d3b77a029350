"""Many columns of a matrix of second derivatives from one difference of the gradient.

Years that are further apart than a cohort lives hardly meet. So one step can move a yearly series
in every year of a period, and each change in the gradient is put down to the nearest year that
moved (Curtis, Powell & Reid 1974). The coordinates that move together share a colour.
"""

import numpy as np

_ROWS = 128


class Colouring:
    """For the coordinates at `places`. `years` is as in `Target`, and `period` is in years."""

    def __init__(self, years: np.ndarray, places: np.ndarray, period: int) -> None:
        series, self._year, self._reach = np.cumsum(years == 0)[places], years[places], period // 2
        self._shared, phase = self._year < 0, self._year % period
        key = np.where(self._shared, -1 - places, series * period + phase)
        colours, self._colour = np.unique(key, return_inverse=True)
        self.count = len(colours)
        # Steps go up and down in turn, so that the errors of one-sided differences do not add up.
        self._sign = np.where(self._shared, 1.0, 1.0 - 2 * (phase % 2))

    def steps(self) -> np.ndarray:
        """The step of each colour, as (colour, coordinate)."""
        steps = np.zeros((self.count, len(self._colour)))
        steps[self._colour, np.arange(len(self._colour))] = self._sign
        return steps

    def matrix(self, bends: np.ndarray) -> np.ndarray:
        """From the derivative of the gradient along each of the steps."""
        year, colour, half = self._year, self._colour, self._sign[:, None] / 2
        matrix = np.zeros((len(year), len(year)))
        for first in range(0, len(year), _ROWS):
            rows = slice(first, first + _ROWS)
            own = year[rows][~self._shared[rows]]
            if len(own):
                near = (year >= max(own.min() - self._reach, 0)) & (year <= own.max() + self._reach)
                span = slice(near.argmax(), len(near) - near[::-1].argmax())
                both = (
                    bends[colour[rows], span] * half[rows]
                    + (bends[colour[span], rows] * half[span]).T
                )
                matrix[rows, span] = both * (abs(year[rows, None] - year[span]) <= self._reach)
        shared = bends[colour[self._shared]]
        shared[:, self._shared] = (shared[:, self._shared] + shared[:, self._shared].T) / 2
        matrix[self._shared], matrix[:, self._shared] = shared, shared.T
        return matrix
