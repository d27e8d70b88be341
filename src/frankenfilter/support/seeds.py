"""One user seed, split into independent streams by purpose, chain and so on."""

import secrets
from enum import IntEnum

import numpy as np

from .errors import whole

Key = int | tuple[int, ...]  # fixes every random number of a run: as a whole, or in parts that can be redrawn singly


class Purpose(IntEnum):
    """What a stream is for. Tuning must never share random numbers with the run that it tunes."""

    SIMULATE = 0
    ESTIMATE = 1
    PILOT = 2
    START = 3
    CHAIN = 4
    PREDICT = 6
    EVIDENCE = 7
    WARM_UP = 11
    MOVES = 12


def resolve(seed: object) -> int:
    """The user's seed, checked, or a fresh one that can be reported and used again."""
    if seed is None:
        return secrets.randbits(48)
    if isinstance(seed, int | np.integer) and not isinstance(seed, bool) and seed >= 0:
        return int(seed)
    return whole("seed", seed, least=0)


def generator(seed: int, purpose: Purpose, *path: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(purpose), *path)))


def keys(rng: np.random.Generator, count: int) -> list[int]:
    """Keys for `count` runs of a filter or simulator. A key fixes every random number of its run."""
    return rng.integers(2**63, size=count).tolist()
