"""Keeping a running fit safe, and taking up a saved one."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from ..fitting.chains import ChainHalted
from ..fitting.state import Checkpoint, Request
from ..model import Model
from ..results import folder as folders
from ..results.checkpoint import CHECKPOINT, save, with_code
from ..results.fit import Fit
from ..support.errors import InputError, SimulationError, warn
from ..support.jobs import Pacer, Workers, progress_bar

CHECKPOINT_SECONDS = 2.0


class Keeper:
    """It is called with each new state of a fit, which it reports and now and then saves. On an error, it saves."""

    def __init__(
        self, checkpoint: Checkpoint, folder: Path | None, workers: Workers, say: Callable[[str], None], progress: bool
    ) -> None:
        self._latest, self._folder, self._workers, self._say = checkpoint, folder, workers, say
        self._earlier_seconds, self._next_save, self._pacer = checkpoint.cpu_seconds, 0.0, Pacer()
        request = checkpoint.request  # without a given length there is no total, since no time left would be honest
        total = request.iterations and request.iterations * request.chains
        self._bar = progress_bar(total, "sampling", "draw", None if progress else False)

    def __enter__(self) -> Self:
        return self

    def __call__(self, checkpoint: Checkpoint) -> Checkpoint:
        """Gives it back, with the CPU time so far."""
        before = self._latest.learned
        checkpoint = replace(checkpoint, cpu_seconds=self._earlier_seconds + self._workers.cpu_seconds())
        self._latest, learned = checkpoint, checkpoint.learned
        if self._folder and (learned is not before or time.monotonic() >= self._next_save):
            self._save(self._folder)
        if learned and learned is not before:
            self._bar.reset()
            for note in learned.notes[-3:]:
                self._say(note)
            for warning in () if before else learned.warnings:
                warn(warning)
        if kept := sum(len(piece.keys) for pieces in checkpoint.chains.pieces for piece in pieces):
            self._bar.update(kept - self._bar.n)
            if self._bar.disable and self._pacer.is_due():
                self._say(f"{kept // checkpoint.request.chains:,} draws a chain so far")
        return checkpoint

    def _save(self, folder: Path) -> None:
        began = time.monotonic()
        try:
            save(self._latest, folder)
        except PermissionError:  # on Windows, another process has it open. The earlier checkpoint is still whole
            self._say(f"the checkpoint in {folder} is in use, so it will be saved later")
        self._next_save = began + max(CHECKPOINT_SECONDS, 30 * (time.monotonic() - began))

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        self._bar.close()
        checkpoint, folder = self._latest, self._folder
        if error and checkpoint.chains.each():
            error.fit = Fit(checkpoint)  # type: ignore[attr-defined]
        if not (error and folder):
            return
        if not checkpoint.learned and isinstance(error, InputError | SimulationError):
            (folder / CHECKPOINT).unlink(missing_ok=True)  # it holds no work, and would be in the way of the mended fit
            return
        try:
            folders.write_draws(checkpoint, folder)
        except OSError as failure:
            error.add_note(f"The latest work could not be saved ({failure.strerror}). Any earlier checkpoint is whole.")
        if isinstance(error, ChainHalted):
            error.add_note(
                f"The draws so far are in {folder}. --resume accepts a higher max_events, but no other change."
            )
        else:
            error.add_note(f"To go on from the checkpoint in {folder}, run the same command with --resume.")


def resumed(checkpoint: Checkpoint, asked: Request, given: Mapping[str, Any]) -> Checkpoint:
    """The saved fit, if it is the one that was `asked` for. Only the settings that were `given` must match."""
    cure = "Resume with what it was started with, or fit into another folder."
    if asked.model.network.code:
        checkpoint = with_code(checkpoint, asked.model)
    saved = checkpoint.request
    if asked.model.max_events > saved.model.max_events:  # no draw so far was spoilt by the old limit, so they all stand
        source = saved.model.to_dict()
        source["simulator"]["max_events"] = asked.model.to_dict()["simulator"].get("max_events", asked.model.max_events)
        saved = replace(saved, model=Model(**source))
    if asked.model != saved.model:
        raise InputError(f"the model, or a value set in it, is not that of the saved fit. {cure}")
    if asked.observations.digest() != saved.observations.digest():
        raise InputError(f"the data are not those of the saved fit. {cure}")
    used = {"warmup": checkpoint.learned.warmup, "refresh": checkpoint.chains.refresh} if checkpoint.learned else {}
    for name in ("warmup", "chains", "seed", "refresh", "filter"):
        if given[name] not in (None, value := used.get(name, getattr(saved, name))):
            raise InputError(
                f"the saved fit has {name} {'left open' if value is None else value}, not {given[name]}. {cure}"
            )
    if asked.iterations in (None, saved.iterations):
        return replace(checkpoint, request=saved)
    kept = max((len(draws.keys) for draws in checkpoint.chains.each().values()), default=0)
    if asked.iterations and asked.iterations < kept:
        raise InputError(f"the saved fit already has {kept:,} draws a chain. Ask for at least that many iterations.")
    longer = replace(saved, iterations=asked.iterations)
    return replace(checkpoint, request=longer, assessment=None, paths=checkpoint.paths[:0])
