"""Keyed random numbers: each is a hash of what it is for, rather than the next number of a shared stream.

Policies therefore meet the same luck, whatever the order in which they need their draws.
"""

import hashlib
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from doseplan.abm.jit import helper, kernel
from doseplan.abm.lanes import converted, polynomial, reinterpret
from doseplan.scenario.schema import Floats, Ints

# The float64 numbers 1 and sqrt(1/2), read as integers.
_BITS_OF_ONE, _BITS_OF_ROOT_HALF = 0x3FF0000000000000, 0x3FE6A09E667F3BCD
_LOGARITHM_SERIES = tuple(2 / (2 * power + 1) for power in range(6, -1, -1))


@lru_cache(maxsize=1 << 16)
def key_of(*purpose: object) -> int:
    """Return a 63-bit key for any sequence of names and numbers. It is a hash of their `repr`, so types matter."""
    return int.from_bytes(hashlib.blake2b(repr(purpose).encode(), digest_size=8).digest(), "little") >> 1


@kernel
def subkey(key: int, index: int) -> int:
    """Return 63 random bits: output number `index` of the SplitMix64 stream that starts at `key`."""
    bits = converted(key, np.uint64) + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    found: int = converted((bits ^ (bits >> np.uint64(31))) >> np.uint64(1), np.int64)
    return found


@kernel
def uniform(key: int, index: int) -> float:
    """Return draw number `index` of a key's stream, uniform and strictly between 0 and 1.

    It is (k + 1/2) / 2**52 for 52 random bits k. Putting those bits under the exponent of 1.0 gives 1 + k / 2**52, and
    is quicker than a conversion from an integer.
    """
    value: float = reinterpret(subkey(key, index) >> 11 | _BITS_OF_ONE)
    return value - (1 - 2.0**-53)


@helper
def whole_number(value: float) -> int:
    """Return a whole number from 0 to below 2**52 as an integer, in a way that every processor can vectorise.

    Adding 2**52 leaves that number in the lowest bits of the float.
    """
    bits: int = reinterpret(value + 2.0**52)
    return bits & (2**52 - 1)


@kernel
def minus_log(value: float) -> float:
    """Return -log(value) to within 1e-12.

    The value is written as m * 2**e, with m between sqrt(1/2) and sqrt(2). Then log(m) is the series 2 * (r + r**3 / 3
    + r**5 / 5 + ...), where r = (m - 1) / (m + 1). Unlike `math.log`, this has no branch or call, so the compiler can
    vectorise a loop over it.
    """
    bits = reinterpret(value)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
    mantissa: float = reinterpret(bits - (exponent << 52))
    ratio = (mantissa - 1) / (mantissa + 1)
    doublings: float = converted(converted(exponent, np.int32), np.float64)
    return -doublings * math.log(2) - ratio * polynomial(_LOGARITHM_SERIES, ratio * ratio)


@kernel
def exponential(key: int, index: int) -> float:
    """Return draw number `index` of a key's stream, exponential with mean 1."""
    return minus_log(uniform(key, index))


@kernel
def _fill_subkeys(keys: Ints, names: Ints, subkeys: Ints) -> None:
    """Fill `subkeys` in place, because a kernel cannot allocate."""
    for row in range(len(keys)):
        for column in range(len(names)):
            subkeys[row, column] = subkey(keys[row], names[column])


@kernel
def _fill_uniforms(keys: Ints, draws: Floats) -> None:
    for row in range(len(draws)):
        for index in range(draws.shape[1]):
            for column in range(draws.shape[2]):
                draws[row, index, column] = uniform(keys[row, column], index)


def subkeys(keys: Sequence[int], names: Ints) -> Ints:
    """Return a key for each of several things, such as regions, with shape (key, name).

    `names` holds the `key_of` each one's name.
    """
    found = np.empty((len(keys), len(names)), dtype=np.int64)
    _fill_subkeys(np.array(keys, dtype=np.int64), names, found)
    return found


def uniforms(keys: Sequence[int], names: Ints, count: int) -> Floats:
    """Return uniform draws with shape (key, count, name). Each depends on its own key and name, and on no other."""
    draws = np.empty((len(keys), count, len(names)))
    _fill_uniforms(subkeys(keys, names), draws)
    return draws
