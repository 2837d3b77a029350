"""Many columns of a matrix of second derivatives from one difference of the gradient.

Years that are further apart than a cohort lives hardly meet. So one step can move a yearly series
in every year of a period, and each change in the gradient is put down to the nearest year that
moved (Curtis, Powell & Reid 1974). The coordinates that move together share a colour.
"""

import numpy as np


class Colouring:
    def __init__(self, years: np.ndarray, places: np.ndarray, period: int) -> None:
        """For the coordinates at `places`. `years` is as in `Target`."""
        series, self._year, self._reach = np.cumsum(years == 0)[places], years[places], period // 2
        self._shared, phase = self._year < 0, self._year % period
        key = np.where(self._shared, -1 - places, series * period + phase)
        colours, self._colour = np.unique(key, return_inverse=True)
        self.count = len(colours)
        # Steps go up and down in turn, so that the errors of one-sided differences do not add up.
        self._sign = np.where(self._shared, 1.0, 1.0 - 2 * (phase % 2))

    def steps(self) -> np.ndarray:
        """(colour, coordinate)"""
        steps = np.zeros((self.count, len(self._colour)))
        steps[self._colour, np.arange(len(self._colour))] = self._sign
        return steps

    def matrix(self, bends: np.ndarray) -> np.ndarray:
        """From the derivative of the gradient along each of the steps."""
        matrix = bends[self._colour]
        matrix *= self._sign[:, None] / 2
        if self.count < len(matrix):
            year = self._year.astype(np.int16)
            matrix[(abs(year[:, None] - year) > self._reach) & ~self._shared[:, None]] = 0.0
        among_shared = matrix[np.ix_(self._shared, self._shared)]
        matrix[:, self._shared] = matrix[self._shared].T
        matrix[np.ix_(self._shared, self._shared)] = among_shared
        return matrix + matrix.T
