"""Zero-mean normal distributions with sparse precisions: series, fields and their products."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from scipy import sparse

from herring_jax.errors import InputError
from herring_jax.inference.effects import sparse_cholesky as cholesky
from herring_jax.inference.effects.dissection import dissect
from herring_jax.inference.effects.fronts import Fronts, Layout


class Gaussian:
    """A normal distribution with mean zero along the last axis of an array.

    Any axes before the last hold independent copies. A subclass gives the three methods that
    describe its precision Q, and can then be a part of a `Separable`.
    """

    def log_density(self, x: Any) -> Array:
        """The log density of `x`, with its constants, summed over any copies."""
        return Separable(self).log_density(x)

    def draw(self, key: PRNGKeyArray, shape: int | Sequence[int]) -> Array:
        """A random array of this shape. `key` is from `jax.random.key(seed)`."""
        return Separable(self).draw(key, shape)

    def precision_times(self, x: Array) -> Array:
        """Q x, along the last axis."""
        raise NotImplementedError

    def log_determinant(self, length: int) -> Any:
        """ln det Q, for a last axis of this length."""
        raise NotImplementedError

    def correlate(self, noise: Array) -> Array:
        """A draw, from independent unit normals along the last axis."""
        raise NotImplementedError


class _Series(Gaussian):
    """x[0] has the SD `first_sd`. Then x[t] = `carry` x[t − 1] + a shock with the SD `shock_sd`."""

    carry: Any
    first_sd: Any
    shock_sd: Any

    def _sds(self, length: int) -> Array:
        if any(jnp.ndim(each) for each in (self.carry, self.first_sd, self.shock_sd)):
            raise InputError(
                f"{type(self).__name__} takes single numbers. For series with values of their own, "
                "use jax.vmap or a loop."
            )
        return jnp.where(np.arange(length) == 0, self.first_sd, self.shock_sd)

    def precision_times(self, x: Array) -> Array:
        sds, zero = self._sds(x.shape[-1]), jnp.zeros_like(x[..., :1])
        pulls = (x - self.carry * jnp.concatenate([zero, x[..., :-1]], axis=-1)) * sds**-2
        return pulls - self.carry * jnp.concatenate([pulls[..., 1:], zero], axis=-1)

    def log_determinant(self, length: int) -> Any:
        return -jnp.log(self.first_sd**2) - (length - 1) * jnp.log(self.shock_sd**2)

    def correlate(self, noise: Array) -> Array:
        def step(last: Array, shock: Array) -> tuple[Array, Array]:
            return (self.carry * last + shock,) * 2

        shocks = jnp.moveaxis(noise * self._sds(noise.shape[-1]), -1, 0)
        return jnp.moveaxis(jax.lax.scan(step, jnp.zeros_like(shocks[0]), shocks)[1], 0, -1)


class AR1(_Series):
    """A stationary series in which each value is correlated with the one before.

    Args:
        correlation: Between neighbours, from −1 to 1. With 0 the values are independent.
        sd: Of each value, and not of its shock.
    """

    def __init__(self, correlation: Any, sd: Any = 1.0) -> None:
        self.carry, self.first_sd = correlation, sd
        self.shock_sd = sd * jnp.sqrt(1 - correlation**2)


class RandomWalk(_Series):
    """A series in which each value is the one before plus an independent step.

    Args:
        sd: Of each step.
        first_sd: Of the first value, about zero. By default it is `sd`, as for a walk that began
            at zero one step earlier. A large one leaves the first value almost free.
    """

    def __init__(self, sd: Any = 1.0, first_sd: Any = None) -> None:
        self.carry, self.first_sd, self.shock_sd = 1.0, sd if first_sd is None else first_sd, sd


class GaussianField(Gaussian):
    """A field whose precision is a weighted sum of sparse matrices, as on a mesh or a lattice.

    Args:
        matrices: One symmetric SciPy sparse matrix, or a list of them. They are fixed, so they
            cannot come from `data` or from the parameters.
        weights: One number for each matrix, which may depend on the parameters. The weighted sum
            must be positive definite, or else the log density is NaN.
    """

    def __init__(self, matrices: Any, weights: Any = 1.0) -> None:
        each = list(matrices) if isinstance(matrices, list | tuple) else [matrices]
        if not each or any(isinstance(matrix, jax.core.Tracer) for matrix in each):
            raise InputError(
                "GaussianField needs fixed SciPy sparse matrices. Put what depends on the "
                "parameters in `weights`."
            )
        each = [sparse.csr_array(matrix, dtype=float) for matrix in each]
        self._size = size = each[0].shape[0]
        if any(
            m.shape != (size, size) or not abs(m - m.T).max() <= 1e-10 * abs(m).max() for m in each
        ):
            raise InputError("GaussianField's matrices must be finite, symmetric and of one size.")
        weights = jnp.asarray(weights, float).ravel()
        if len(weights) not in (1, len(each)):
            raise InputError(f"GaussianField has {len(each)} matrices and {len(weights)} weights.")
        pattern = sum((abs(m) + abs(m.T) for m in each), sparse.eye_array(size, format="csr"))
        self._rows, self._columns = np.array(pattern.sorted_indices().nonzero(), np.int64)
        entries = np.array([matrix[self._rows, self._columns] for matrix in each])
        self._values = jnp.broadcast_to(weights, len(each)) @ entries
        self._fronts, self._places = _analysed(self._rows.tobytes(), self._columns.tobytes(), size)

    def _check(self, length: int) -> None:
        if length != self._size:
            raise InputError(f"The field has {self._size} nodes, but its axis has {length} values.")

    def precision_times(self, x: Array) -> Array:
        self._check(x.shape[-1])
        # Rows are padded to one length where that is cheap, as a sum is quicker than a scatter.
        counts = np.bincount(self._rows)
        if counts.max() > 4 * counts.mean():
            return jnp.zeros_like(x).at[..., self._rows].add(self._values * x[..., self._columns])
        at = (np.cumsum(counts) - counts)[:, None] + np.arange(counts.max())
        is_real = np.arange(counts.max()) < counts[:, None]
        at = at * is_real
        return (jnp.where(is_real, self._values[at], 0.0) * x[..., self._columns[at]]).sum(axis=-1)

    def log_determinant(self, length: int) -> Any:
        self._check(length)
        return _log_determinant(self._fronts, self._places, self._values)

    def correlate(self, noise: Array) -> Array:
        self._check(noise.shape[-1])
        return _correlated(self._fronts, self._values, noise)


@lru_cache(4)
def _analysed(rows: bytes, columns: bytes, size: int) -> tuple[Fronts, np.ndarray]:
    """The fronts for a pattern, and each entry's place in their store."""
    row, column = (np.frombuffer(each, np.int64) for each in (rows, columns))
    pattern = sparse.csr_array((np.ones(len(row), bool), (row, column)), (size, size))
    layout = Layout.of(dissect(pattern))
    places = layout.places(row, column)
    return layout.fronts(places, np.arange(len(row)), len(row)), places


@jax.jit
@jax.custom_jvp
def _log_determinant(fronts: Fronts, places: Array, values: Array) -> Array:
    return cholesky.factorise(fronts, values)[1]


@_log_determinant.__wrapped__.defjvp  # type: ignore[attr-defined]
def _log_determinant_slope(at: Any, change: Any) -> tuple[Array, Array]:
    fronts, places, values = at
    factor, log_determinant = cholesky.factorise(fronts, values)
    return log_determinant, cholesky.inverse_entries(fronts, factor)[places] @ change[2]


@jax.jit
def _correlated(fronts: Fronts, values: Array, noise: Array) -> Array:
    factor = cholesky.factorise(fronts, values)[0]
    by_slot = jnp.take(noise, fronts.row_of_slot[:-1], axis=-1, fill_value=0.0)
    return jnp.vectorize(partial(cholesky.spread, fronts, factor), signature="(s)->(n)")(by_slot)


class Separable:
    """An array whose covariance is the product of one for each axis, such as years by places.

    Args:
        parts: One `Gaussian` for each of the last axes, in order. Their SDs multiply, so leave all
            but one at 1.
    """

    def __init__(self, *parts: Gaussian) -> None:
        if not parts or not all(isinstance(part, Gaussian) for part in parts):
            raise InputError("Separable takes one AR1, RandomWalk or GaussianField for each axis.")
        self._parts = dict(enumerate(parts, start=-len(parts)))

    def log_density(self, x: Any) -> Array:
        """The log density of `x`, with its constants, summed over any axes before the parts'."""
        x = jnp.asarray(x, float)
        total = -(x * self._along_axes(x, lambda part: part.precision_times)).sum()
        for axis, part in self._parts.items():
            total += x.size / x.shape[axis] * part.log_determinant(x.shape[axis])
        return (total - x.size * np.log(2 * np.pi)) / 2

    def draw(self, key: PRNGKeyArray, shape: int | Sequence[int]) -> Array:
        """A random array of this shape. `key` is from `jax.random.key(seed)`."""
        noise = jax.random.normal(key, np.atleast_1d(shape).tolist())
        return self._along_axes(noise, lambda part: part.correlate)

    def _along_axes(self, x: Array, method: Callable[[Gaussian], Any]) -> Array:
        if x.ndim < len(self._parts):
            raise InputError(f"The array has {x.ndim} axes, and needs at least {len(self._parts)}.")
        for axis, part in self._parts.items():
            x = jnp.moveaxis(method(part)(jnp.moveaxis(x, axis, -1)), -1, axis)
        return x
