"""Several chains of one sampler, advanced side by side on the workers."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import pmmh
from ..errors import SimulationError
from ..jobs import Task, Workers

PIECE_SECONDS = 0.4  # how much work an interruption can lose; the draws do not depend on it


def _timed(job: Callable[[], Any]) -> tuple[Any, float]:
    began = time.thread_time()
    return job(), time.thread_time() - began


class Chains:
    """The chains' states and kept draws so far, which stay valid if a run is interrupted."""

    def __init__(self, target: pmmh.Target, states: Sequence[pmmh.State], covariance: np.ndarray) -> None:
        self.target, self.states, self.covariance = target, list(states), covariance
        self.kept: list[list[pmmh.Draws]] = [[] for _ in states]
        self.warmup_faults: list[str] = []
        self.cpu_seconds = 0.0

    def warm_up(self, until: int, workers: Workers, progress: Callable[[int], object]) -> list[pmmh.Draws]:
        """Run one window of warm-up, learn the proposal from it, and give its draws."""
        pieces: list[list[pmmh.Draws]] = [[] for _ in self.states]
        workers.run(self._task(chain, until, True, into, progress) for chain, into in enumerate(pieces))
        window = [pmmh.Draws.join(part) for part in pieces]
        self.warmup_faults += [fault for draws in window for fault in draws.faults]
        self.covariance = pmmh.adapt(self.covariance, self.states, window)
        self.states = [replace(state, log_step=0.0) for state in self.states]
        return window

    def sample(self, until: int, workers: Workers, progress: Callable[[int], object]) -> None:
        workers.run(self._task(chain, until, False, into, progress) for chain, into in enumerate(self.kept))

    def _task(
        self, chain: int, until: int, warming: bool, into: list[pmmh.Draws], progress: Callable[[int], object]
    ) -> Task:
        while self.states[chain].iteration < until:
            arguments = (self.target, self.states[chain], self.covariance, until, warming, PIECE_SECONDS)
            (self.states[chain], draws), seconds = yield partial(_timed, partial(pmmh.advance, *arguments))
            into.append(draws)
            self.cpu_seconds += seconds
            progress(len(draws.accepted))
            if draws.faults and not warming:
                raise SimulationError(f"chain {chain} stopped: {draws.faults[0]}")
