"""Numbers in single or half precision, read as what was typed.

float32(0.7) is 0.699999988…, ten of which fall short of 7. So it is read as the shortest decimal that rounds to it.
Where that takes more digits than the type can hold, a small fraction that rounds to it comes first: 1/3 stays 1/3.
"""

import itertools
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .arrays import Floats, Ints

_FRACTION_SIZE: dict[Any, int] = {np.float32: 10_000, np.float16: 100}
"""For each narrow type, the greatest numerator times denominator of a small fraction."""

_POWERS = np.array([float(10**exponent) for exponent in range(23)])  # all that a double holds exactly
_BLOCK = 1 << 15  # numbers at a time, which then stay in the processor's cache


def as_typed(values: Any) -> Floats:
    """A new array of doubles from a number, an array, a sparse matrix, or nested lists of those."""
    if isinstance(values, list | tuple):
        return _from_list(values)
    if sparse.issparse(values):
        return sparse_as_typed(values).toarray()
    array = np.asarray(values)
    if array.dtype == object and array.ndim:
        return _from_list(array.tolist())
    if array.dtype.type not in _FRACTION_SIZE:
        return np.array(array, float)
    blocks = np.split(array.ravel().astype(array.dtype.type, copy=False), range(_BLOCK, array.size, _BLOCK))
    return np.concatenate([_shortest(block) for block in blocks]).reshape(array.shape)


def sparse_as_typed(matrix: Any) -> sparse.coo_array:
    """A new sparse matrix of doubles, with each number read as it was typed."""
    direct = sparse.issparse(matrix) or (isinstance(matrix, np.ndarray) and matrix.dtype.char in "fd")
    entries = sparse.coo_array(matrix if direct else as_typed(matrix), copy=True)
    entries.data = as_typed(entries.data)
    return entries


def number_as_typed(value: Any) -> Any:
    """A narrow float as a double. Anything else stays what it is."""
    return _one(value) if type(value) in _FRACTION_SIZE else value


@lru_cache(4096, typed=True)
def _one(value: Any) -> float:
    return float(as_typed(value))


def _from_list(values: Any) -> Floats:
    """Read a list entry by entry, since NumPy would widen the narrow numbers of a mixed list before we saw them."""
    kinds = set(map(type, values))
    if kinds and kinds <= {list, tuple} and len(set(map(len, values))) == 1:
        inner = _from_list(list(itertools.chain.from_iterable(values)))
        return inner.reshape(len(values), len(values[0]), *inner.shape[1:])
    if not all(issubclass(kind, int | float | np.generic) for kind in kinds):
        return np.array([as_typed(value) for value in values])
    numbers = np.array(values, float)
    for kind in kinds & _FRACTION_SIZE.keys():
        narrow = np.array([type(value) is kind for value in values])
        numbers[narrow] = as_typed(numbers[narrow].astype(kind))
    return numbers


def _shortest(narrow: NDArray[Any]) -> Floats:
    wide, limits = narrow.astype(float), np.finfo(narrow.dtype)
    size = np.abs(wide)
    ordinary = (size >= max(float(limits.tiny), 1e-13)) & (size < 1e22)
    if len(extreme := np.flatnonzero(~ordinary & (size > 0) & (size < np.inf))):
        distinct, position = np.unique(narrow[extreme], return_inverse=True)
        wide[extreme] = np.array([float(np.format_float_scientific(value)) for value in distinct])[position]
    left = np.flatnonzero(ordinary)
    exponent = np.floor(np.log10(np.where(ordinary, size, 1))).astype(np.int64)
    for digits in range(limits.precision, limits.precision + 4):
        guess = _rounded(wide[left], digits - 1 - exponent[left])
        if digits == limits.precision + 1 and len(left):
            guess = _small_fraction(narrow[left], guess)
        with np.errstate(over="ignore"):
            fits = guess.astype(narrow.dtype) == narrow[left]
        wide[left.compress(fits)], left = guess.compress(fits), left.compress(~fits)
    return wide


def _rounded(values: Floats, places: Ints) -> Floats:
    """Round to these numbers of decimal places. Each result is the double that its decimal would be read as."""
    up, down = _POWERS[np.maximum(places, 0)], _POWERS[np.maximum(-places, 0)]
    return np.rint(values * up / down) * down / up


def _small_fraction(narrow: NDArray[Any], otherwise: Floats) -> Floats:
    rounded, exact = _fractions(narrow.dtype)
    nearest = np.searchsorted(rounded[:-1], np.abs(narrow))
    return np.where(rounded[nearest] == np.abs(narrow), np.copysign(exact[nearest], narrow), otherwise)


@cache
def _fractions(kind: Any) -> tuple[NDArray[Any], Floats]:
    """The small fractions in increasing order: in that type, and as doubles."""
    most = _FRACTION_SIZE[kind.type]
    exact = np.unique(np.concatenate([np.arange(1, most // below + 1) / below for below in range(2, most + 1)]))
    return exact.astype(kind), exact
