"""Driving a run: its chains side by side on the workers, with checkpoints, until it has enough draws."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from tqdm import tqdm

from .. import pmmh
from ..support.errors import SimulationError, warn
from ..support.jobs import Task, Workers, timed
from . import doubts, flaws, start, warmup
from .checkpoint import Checkpoint, save

PIECE_SECONDS = 0.25  # how much work an interruption can lose; the draws do not depend on it
CHECKPOINT_SECONDS = 2.0
FIRST_GOAL, MAX_ITERATIONS = 400, 50_000
PATIENCE, MOST_REOPENINGS = 900, 2  # the kept draws after which warm-up may be taken up again; and how often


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
        if not self.checkpoint.states:
            self._moved(start.begun(self.checkpoint, self._workers, self._say))
            if advice := doubts.exact_advice(self.checkpoint):
                self._say(advice)
        while self.checkpoint.outcome is None:
            if self.checkpoint.warming:
                self._advance(self.checkpoint.windows[self.checkpoint.stage])
                self._moved(warmup.close_window(self.checkpoint, self._workers))
            else:
                self._advance(self.checkpoint.warmup + self._goal())
                self._moved(self._judged())

    def _goal(self) -> int:
        return self.checkpoint.iterations or self.checkpoint.goal or FIRST_GOAL

    def _judged(self) -> Checkpoint:
        """Convergence is judged only at counts that follow from the draws, never by the clock."""
        checkpoint, length = self.checkpoint, self._goal()
        flaws.refuse_collapse(checkpoint, checkpoint.draws().points.min(axis=0))
        if checkpoint.iterations:
            return replace(checkpoint, outcome=f"ran the {length:,} draws a chain that were asked for")
        mixing = doubts.Mixing.of(checkpoint)
        state = (
            f"{length:,} draws a chain, with ESS at least {mixing.ess:.0f} ({mixing.tail_ess:.0f} in the tails) and "
            f"R-hat at most {mixing.r_hat:.4f}"
        )
        may_reopen = checkpoint.requested_warmup is None and checkpoint.reopenings < MOST_REOPENINGS
        if mixing.shortfall <= 1:
            if name := doubts.beyond_doubles(checkpoint):
                return replace(checkpoint, outcome=f"stopped after {state}, but the draws miss the far tail of {name}")
            if name := doubts.lucky_tail(checkpoint, self._workers):
                fault = f"may miss part of the tail of {name}, where the estimate is too noisy"
                if may_reopen:
                    return warmup.reopened(checkpoint, self._workers, fault)
                warn(f"the draws {fault}. Do not trust that tail: fit again with another seed, or a longer warm-up.")
                return replace(checkpoint, outcome=f"stopped after {state}, but the draws {fault}")
            return replace(checkpoint, outcome=f"converged after {state}")
        if length >= MAX_ITERATIONS:
            return replace(checkpoint, outcome=f"stopped at the limit of {state}")
        if may_reopen and length >= PATIENCE and mixing.shortfall > 3:
            return warmup.reopened(checkpoint, self._workers, "mixed poorly")
        growth = min(max(mixing.shortfall, 1.1), 1.5)
        return replace(checkpoint, goal=min(10 * math.ceil(length * growth / 10), MAX_ITERATIONS))

    def _advance(self, until: int) -> None:
        target = self.checkpoint.target()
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
                checkpoint.independence,
            )
            (state, draws), seconds = yield partial(timed, job)
            self._moved(self.checkpoint.advanced(state, draws, seconds))
            if draws.faults and not checkpoint.warming:
                raise ChainHalted(f"chain {chain} stopped: {draws.faults[0]}")

    def _moved(self, checkpoint: Checkpoint) -> None:
        if checkpoint.states and not self.checkpoint.states:
            self._next_save = 0  # the search is worth saving at once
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
        self._bar.total = len(checkpoint.pieces) * (checkpoint.warmup + self._goal())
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
