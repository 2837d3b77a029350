"""Running one compiled function on many stocks or data sets, in the way that suits the device.

On an accelerator, `vmap` runs a stack of problems as one. On a CPU that is several times slower
than taking them one by one, since all must wait for the slowest; there, each core takes its own.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from itertools import islice
from typing import Any, Literal, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from herring_jax.execution.algebra import one_thread
from herring_jax.execution.compiler import compiled, require_double_precision, unchanging_code
from herring_jax.execution.machine import cores

Batching = Literal["auto", "threads", "vmap"]
Item = TypeVar("Item")
Result = TypeVar("Result")

_LOOK_AHEAD = 8
_SMALL = 2**19
"""Bytes."""
_STACK_SIZE = 32
"""For each device."""
_BY_ROW = PartitionSpec("stack")


def in_threads(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    stop: Callable[[], None] | None = None,
    threads: int | None = None,
) -> Iterator[Result]:
    """`map` over the cores, in order. Compiled code and the compiler both release Python's lock.

    `stop` is called at the end, so that an interruption need not wait for long calls to finish.
    """
    require_double_precision()
    with unchanging_code():
        context = copy_context()
    with one_thread():
        pool = ThreadPoolExecutor(threads or cores())
        try:
            # Only a few results wait at a time, so that memory is bounded.
            started = (pool.submit(context.copy().run, function, item) for item in items)
            waiting = deque(islice(started, _LOOK_AHEAD * cores()))
            while waiting:
                waiting.extend(islice(started, 1))
                yield waiting.popleft().result()
        finally:
            if stop is not None:
                stop()
            pool.shutdown(cancel_futures=True)


@contextmanager
def meanwhile(jobs: Iterable[Callable[[], object]], threads: int = 1) -> Iterator[None]:
    """Do `jobs` in the background, to spare later work. Those not begun by the end are dropped.

    So are their errors, which that work will meet for itself. With one core, nothing is done.
    """
    pool = ThreadPoolExecutor(threads)
    try:
        for job in jobs if cores() > 1 else ():
            pool.submit(copy_context().run, job)
        yield
    finally:
        pool.shutdown(cancel_futures=True)


def placed(arrays: Item) -> Item:
    """Arrays that many calls will take. On a CPU, small ones are quicker to pass as they are."""
    size = sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(arrays))
    return arrays if size < _SMALL and jax.default_backend() == "cpu" else jax.device_put(arrays)


def uses_vmap(batching: Batching) -> bool:
    """Whether this choice stacks problems. `auto` does so on an accelerator."""
    return batching == "vmap" or (batching == "auto" and jax.default_backend() != "cpu")


def map_batched(
    function: Callable[..., Result],
    arguments: Sequence[tuple[Any, ...]],
    batching: Batching = "auto",
) -> Iterator[Result]:
    """`function(*each)` for each of `arguments`, in order, as NumPy arrays."""
    if not uses_vmap(batching):
        return in_threads(lambda each: jax.device_get(function(*each)), arguments)
    return _map_stacked(function, arguments)


def _map_stacked(
    function: Callable[..., Result], arguments: Sequence[tuple[Any, ...]]
) -> Iterator[Result]:
    """A stack at a time, so that memory is bounded. Each holds arguments of one shape."""
    devices = jax.local_device_count()
    group_of = {place: members for members in same_shapes(arguments) for place in members}
    ready: dict[int, Result] = {}
    for place in range(len(arguments)):
        if place not in ready:
            members = group_of[place]
            size = devices * min(-(-len(members) // devices), _STACK_SIZE)
            chunk = members[members.index(place) :][:size]
            filled = [arguments[each] for each in chunk + chunk[-1:] * (size - len(chunk))]
            stacked = jax.device_get(_vmapped(function)(*across_devices(stack(filled))))
            for row, each in enumerate(chunk):
                ready[each] = jax.tree.map(lambda leaf, row=row: leaf[row], stacked)
        yield ready.pop(place)


def across_devices(stacked: Item) -> Item:
    """A stack with its first axis shared among this machine's devices."""
    return jax.device_put(stacked, NamedSharding(_mesh(), _BY_ROW))


def _mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices()), ("stack",))


def stack(items: Sequence[Item]) -> Item:
    """Problems, or any equal trees of arrays, with a new first axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *items)


@cache
def _vmapped(function: Callable[..., Any]) -> Callable[..., Any]:
    """Each device runs its own rows to the end, and waits for no other."""
    specs: dict[str, Any] = {"in_specs": _BY_ROW, "out_specs": _BY_ROW, "check_vma": False}
    return compiled(jax.shard_map(jax.vmap(function), mesh=_mesh(), **specs))


def same_shapes(arguments: Sequence[tuple[Any, ...]]) -> list[list[int]]:
    """The places of the arguments, in groups that can be stacked."""
    groups: dict[Any, list[int]] = {}
    for place, each in enumerate(arguments):
        leaves, tree = jax.tree.flatten(each)
        groups.setdefault((tree, *map(np.shape, leaves)), []).append(place)
    return list(groups.values())
