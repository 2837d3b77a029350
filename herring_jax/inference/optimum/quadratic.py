"""Quadratic models of an objective, for a stack of problems at once: their steps and updates.

Arrays are (problem, coordinate) or (problem, coordinate, coordinate). Nothing here depends on the
units of a coordinate, but for the reach of a step.
"""

import numpy as np

_LEAST_INDEPENDENCE = 1e-12
"""Eigenvalues of a Hessian's correlation form are not taken below this."""
_FLAT = 1e-6


def typical_size(x: np.ndarray) -> np.ndarray:
    """A move that is large but not wild: one for a log, and a third of a value that is large."""
    return np.hypot(1.0, x / 3)


def dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The inner product of each problem's two vectors."""
    return np.einsum("ri,ri->r", one, other)


def times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Each problem's matrix times its vector."""
    return (matrix @ vector[..., None])[..., 0]


def diagonal(matrix: np.ndarray) -> np.ndarray:
    """Of each problem's matrix."""
    return np.einsum("rii->ri", matrix)


def among(matrix: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """With the coordinates that are not moving cut off from all others."""
    is_kept = (moving[:, :, None] & moving[:, None]) | np.eye(moving.shape[1], dtype=bool)
    return np.where(is_kept, matrix, 0.0)


def newton_step(matrix: np.ndarray, gradient: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """The step in the `moving` coordinates to the lowest point of each model."""
    scale = diagonal(matrix) ** -0.5
    scaled = among(matrix, moving) * scale[:, :, None] * scale[:, None]
    scaled += _LEAST_INDEPENDENCE / 100 * np.eye(moving.shape[1])
    slopes = np.where(moving, gradient, 0.0) * scale
    return -scale * np.linalg.solve(scaled, slopes[..., None])[..., 0]


def step_within(
    reach: np.ndarray,
    size: np.ndarray,
    matrix: np.ndarray,
    gradient: np.ndarray,
    moving: np.ndarray,
) -> np.ndarray:
    """The best step whose length, in units of `size`, is within `reach` (Moré & Sorensen 1983)."""
    step, ridge = newton_step(matrix, gradient, moving), np.zeros(len(reach))
    metric = np.eye(size.shape[1]) / size[:, None] ** 2
    for _ in range(8):
        length = np.linalg.norm(step / size, axis=1)
        far = length > 1.1 * reach
        if not far.any():
            break
        damped, pull = matrix[far] + ridge[far, None, None] * metric[far], (step / size**2)[far]
        more = (length**2 * (length / reach - 1))[far] / -dot(
            pull, newton_step(damped, pull, moving[far])
        )
        ridge[far] += more
        step[far] = newton_step(
            damped + more[:, None, None] * metric[far], gradient[far], moving[far]
        )
    return step


def updated(matrix: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """BFGS with Powell's (1978) damping, which keeps the matrix positive definite."""
    expected = times(matrix, step)
    size, seen = dot(step, expected), dot(step, change)
    share = np.where(seen < 0.2 * size, 0.8 * size / (size - seen), 1.0)
    change = expected + share[:, None] * (change - expected)
    learnt = change[:, :, None] * change[:, None] / dot(step, change)[:, None, None]
    new = matrix + learnt - expected[:, :, None] * expected[:, None] / size[:, None, None]
    is_sound = np.isfinite(new).all(axis=(1, 2)) & (diagonal(new) > 0).all(axis=1) & (size > 0)
    return np.where(is_sound[:, None, None], new, matrix)


def positive(matrix: np.ndarray, x: np.ndarray) -> np.ndarray:
    """With every eigenvalue of its correlation form made positive."""
    scale, sizes, directions = _correlation_form(matrix, x)
    return (directions * sizes[:, None]) @ directions.mT / (scale[:, :, None] * scale[:, None])


def axes(matrix: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Rows that are independent steps of one standard error, each near its own coordinate."""
    scale, sizes, directions = _correlation_form(matrix, x)
    return (directions * sizes[:, None] ** -0.5) @ directions.mT * scale[:, None]


def _correlation_form(matrix: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, ...]:
    matrix = np.where(np.isfinite(matrix), matrix, 0.0)
    own = abs(diagonal(matrix))
    own = np.where(own > 1e-150, own, _FLAT / typical_size(x) ** 2)
    scale = own**-0.5
    scaled = (matrix + matrix.mT) / 2 * scale[:, :, None] * scale[:, None]
    scaled += np.eye(x.shape[1]) * (abs(diagonal(scaled)) < 0.5)[:, None]
    sizes, directions = np.linalg.eigh(scaled)
    least = _LEAST_INDEPENDENCE * abs(sizes).max(axis=1, keepdims=True, initial=1.0)
    return scale, np.maximum(abs(sizes), least), directions
