"""Driving a run: its chains side by side on the workers, with checkpoints, until it has enough draws."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from tqdm import tqdm

from .. import pmmh
from ..support.errors import SimulationError
from ..support.jobs import Task, Workers, timed
from . import warmup
from .checkpoint import Checkpoint, save
from .result import Fit

PIECE_SECONDS = 0.4  # how much work an interruption can lose; the draws do not depend on it
CHECKPOINT_SECONDS = 2.0
ESS, R_HAT = 400, 1.01
FIRST_GOAL, MAX_ITERATIONS = 1000, 50_000


class ChainHalted(SimulationError):
    """A proposal could not be simulated after warm-up. To resume would meet it again."""


class Driver:
    """`checkpoint` is always the latest consistent state."""

    def __init__(
        self, checkpoint: Checkpoint, folder: Path | None, workers: Workers, bar: tqdm, say: Callable[[str], None]
    ) -> None:
        self.checkpoint, self._folder, self._workers, self._bar, self._say = checkpoint, folder, workers, bar, say
        self._next_save = self._said = 0
        self._clock: tuple[float, int] | None = None
        self._next_forecast = 3.0

    def finish(self) -> None:
        self._moved(self.checkpoint)
        while self.checkpoint.warming:
            self._advance(pmmh.windows(self.checkpoint.warmup)[self.checkpoint.stage])
            self._moved(warmup.close_window(self.checkpoint))
        while self.checkpoint.outcome is None:
            self._advance(self.checkpoint.warmup + self._goal())
            self._moved(self._judged())

    def _goal(self) -> int:
        return self.checkpoint.iterations or self.checkpoint.goal or FIRST_GOAL

    def _judged(self) -> Checkpoint:
        """Convergence is judged only at counts that follow from the draws, never by the clock."""
        checkpoint, length = self.checkpoint, self._goal()
        if checkpoint.iterations:
            return replace(checkpoint, outcome=f"ran the {length:,} draws a chain that were asked for")
        summary = Fit(checkpoint).summary().loc[list(checkpoint.model.priors)]
        ess, r_hat = summary["ess"].fillna(0).min(), summary["r_hat"].fillna(math.inf).max()
        state = f"{length:,} draws a chain, with ESS at least {ess:.0f} and R-hat at most {r_hat:.4f}"
        if ess >= ESS and r_hat < R_HAT:
            return replace(checkpoint, outcome=f"converged after {state}")
        if length >= MAX_ITERATIONS:
            return replace(checkpoint, outcome=f"stopped at the limit of {state}")
        growth = min(max(1.1 * ESS / max(ess, 1), 1.2), 2)
        return replace(checkpoint, goal=min(100 * math.ceil(length * growth / 100), MAX_ITERATIONS))

    def _advance(self, until: int) -> None:
        target = pmmh.Target(self.checkpoint.estimator(), list(self.checkpoint.model.priors.values()), early=True)
        self._workers.run(self._task(target, chain, until) for chain in range(len(self.checkpoint.states)))

    def _task(self, target: pmmh.Target, chain: int, until: int) -> Task:
        while (checkpoint := self.checkpoint).states[chain].iteration < until:
            job = partial(
                pmmh.advance,
                target,
                checkpoint.states[chain],
                checkpoint.covariance,
                until,
                checkpoint.warming,
                PIECE_SECONDS,
            )
            (state, draws), seconds = yield partial(timed, job)
            self._moved(self.checkpoint.advanced(state, draws, seconds))
            if draws.faults and not checkpoint.warming:
                raise ChainHalted(f"chain {chain} stopped: {draws.faults[0]}")

    def _moved(self, checkpoint: Checkpoint) -> None:
        self.checkpoint = checkpoint
        if self._folder and (began := time.monotonic()) >= self._next_save:
            try:
                save(checkpoint, self._folder)
            except PermissionError:  # on Windows, another process has it open. The earlier checkpoint is still whole
                self._say(f"the checkpoint in {self._folder} is in use, so it will be saved later")
            self._next_save = math.ceil(began + max(CHECKPOINT_SECONDS, 30 * (time.monotonic() - began)))
        for note in checkpoint.notes[self._said :]:
            self._say(note)
        self._said = len(checkpoint.notes)
        done = sum(state.iteration for state in checkpoint.states)
        self._bar.total = len(checkpoint.states) * (checkpoint.warmup + self._goal())
        self._bar.set_description("warm-up" if checkpoint.warming else "sampling", refresh=False)
        self._bar.update(done - self._bar.n)
        self._forecast(done, self._bar.total)

    def _forecast(self, done: int, total: int) -> None:
        """After a few seconds, and then ever more rarely, say how long is left."""
        if self._clock is None or done == self._clock[1]:
            self._clock = time.monotonic(), done
        elif (elapsed := time.monotonic() - self._clock[0]) > self._next_forecast and done < total:
            left = elapsed * (total - done) / (done - self._clock[1])
            until = "" if self.checkpoint.iterations else ", or more if the chains have not converged by then"
            self._say(f"time left: about {tqdm.format_interval(left)}{until}")
            self._next_forecast = 4 * elapsed
