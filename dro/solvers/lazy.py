"""Arrays that are never in memory at once: memory maps, Dask arrays, and functions of them."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from dro import checks
from dro.checks import Array
from dro.solvers.blocks import BLOCK, BlockFunction, Blocks, Combine, fold

_FAN_IN = 8


def is_dask(array: object) -> bool:
    return checks.is_instance_of(array, "dask.array", "Array")


class Computed:
    """A function of some long arrays, evaluated on whichever rows are asked for."""

    ndim = 1
    dtype = np.dtype(float)

    def __init__(self, function: Callable[..., Array], *sources: Any) -> None:
        self._function, self._sources = function, sources
        self.shape = (len(sources[0]),)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, int | np.integer):
            return self[[rows]][0]
        return _on_floats(self._function, *(s if s is None else s[rows] for s in self._sources))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        whole = np.empty(len(self), dtype=dtype or float)
        for start in range(0, len(self), 32 * BLOCK):
            whole[start : start + 32 * BLOCK] = self[start : start + 32 * BLOCK]
        return whole

    def __repr__(self) -> str:
        return f"<{len(self):,} values, computed when sliced>"


def lazily(function: Callable[..., Array], *sources: Any) -> Any:
    """One number a row, from rows of arrays that are chunked alike. Later ones may be None."""
    first = sources[0]
    if not is_dask(first):
        return Computed(function, *sources)
    import dask.array

    arguments = [item for s in sources for item in (s, None if s is None else "ij"[: s.ndim])]
    work = partial(_on_floats, function)
    return dask.array.blockwise(work, "i", *arguments, concatenate=True, meta=np.empty(0))


def alike(values: Any, other: Any) -> Any:
    """A second array with one entry a row, chunked as the first is."""
    if not is_dask(values):
        return other.compute() if is_dask(other) else other
    import dask.array

    return dask.array.asarray(other).rechunk((values.chunks[0],))


def blocks_of(values: Any, probs: Any, span: tuple[float, float] | None = None) -> Blocks:
    return (DaskBlocks if is_dask(values) else Blocks)(values, probs, span)


class DaskBlocks(Blocks):
    """The same reductions, with one task a chunk. Dask does all the scheduling."""

    def reduce(self, function: BlockFunction, combine: Combine = np.add, block: int = BLOCK) -> Any:
        import dask

        chunks = self.values.to_delayed(optimize_graph=False).ravel()
        shares = (
            [None] * len(chunks)
            if self.probs is None
            else self.probs.to_delayed(optimize_graph=False).ravel()
        )
        work = dask.delayed(partial(fold, function=function, combine=combine, block=block))
        merge = dask.delayed(partial(reduce, combine))
        triples = zip(chunks, shares, self.values.chunks[0], strict=True)
        tasks = [work(chunk, share) for chunk, share, size in triples if size]
        while len(tasks) > 1:
            tasks = [merge(tasks[k : k + _FAN_IN]) for k in range(0, len(tasks), _FAN_IN)]
        return tasks[0].compute()


def _on_floats(function: Callable[..., Array], *arrays: Any) -> Array:
    floats = (a if a is None else np.asarray(a, dtype=float) for a in arrays)
    return np.asarray(function(*floats), dtype=float)
