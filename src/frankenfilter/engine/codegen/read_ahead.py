"""A stream that works out the draws of Gillespie's method before they are needed.

A logarithm is a long chain of instructions, each waiting for the one before. Cut in two and spread over earlier passes
of the loop, it leaves the processor short chains that it can run side by side. The draws are the plain stream's.
"""

from .lanes import Lanes
from .maths import begin_log, finish_log
from .random import Stream
from .storage import Cell

_ONLY = "a stream that reads ahead gives one log_uniform() and then one uniform(), and no more."


class ReadAhead(Stream):
    """Only for a loop whose every pass takes one `log_uniform` and then one `uniform`, and for nothing after it."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self._asked = stream, 0
        self._log, self._uniform = Cell(stream.log_uniform()), Cell(stream.uniform())
        self._half_done = [Cell(part) for part in begin_log(stream.uniform())]

    def _ask(self, turn: int) -> None:
        if self._asked != turn:
            raise TypeError(_ONLY)
        self._asked += 1

    def state(self) -> tuple[Lanes, Lanes]:
        """Every other kind of draw comes here."""
        raise TypeError(_ONLY)

    def log_uniform(self) -> Lanes:
        self._ask(0)
        return self._log.value

    def uniform(self) -> Lanes:
        self._ask(1)
        drawn = self._uniform.value
        self._log.value = finish_log(*(cell.value for cell in self._half_done))
        self._uniform.value = self._stream.uniform()
        for cell, part in zip(self._half_done, begin_log(self._stream.uniform()), strict=True):
            cell.value = part
        return drawn
