"""The kernel of a Process: the reader's own functions, one simulation at a time.

It has the signature and the duties of `kernel`'s, so the one loop runs it. If all the functions are numba's it is
compiled whole, and otherwise the same source runs as Python.
"""

import ctypes
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, cast

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, is_jitted, overload, register_jitable

from ..model.network import Network
from ..model.process import Code, lacks_code
from ..support.errors import InputError
from . import layout as at
from .bounds import with_checked_indices
from .codegen.compiler import jit
from .codegen.random import GOLDEN
from .layout import ALIAS, CUTOFF, LOG_WEIGHT, NUMBER, STATE, SUCCESS, Fate
from .ordering import hashed

PLAIN, LINEAGE, PATHS, BLURRED = range(4)  # what a kernel is for. The last has one more parameter, see `_blurred`
_INITIAL, _STEP, _LOG_DENSITY, _LOG_PEAK, _OBSERVE = range(len(Code._fields))
_BATCH = 2**12  # simulations between looks for Ctrl-C
_BEYOND = 30.0  # the log of how far beyond the blur a density of 0 is taken to lie
_BAD_DENSITY, _RAISED = -float(Fate.BAD_OBSERVATION), -float(Fate.RAISED)
_GOLDEN = np.uint64(GOLDEN)
_GENERATOR = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")
_WORDS = 4  # in the state of NumPy's SFC64 generator
_Controls: Any = np.ctypeslib.as_ctypes_type(cast(Any, at.CONTROLS))  # so that Python reads its fields as numba does
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_double, *[ctypes.POINTER(ctypes.c_double)] * 4)


@jit
def _reseed(words: np.ndarray, key: int, row: int, number: int) -> float:
    """Give a simulation a stream of its own. Also gives a uniform, by which it picks its ancestor."""
    base = hashed(hashed(np.uint64(key) + _GOLDEN) + np.uint64(row) * _GOLDEN) + np.uint64(4 * number) * _GOLDEN
    for i in range(3):
        words[i] = hashed(base + np.uint64(i) * _GOLDEN)
    words[3], words[4] = 1, 0  # its counter, and no half of a word left over
    return np.int64(hashed(base + np.uint64(3) * _GOLDEN) >> np.uint64(11)) * 2.0**-53


@jit
def _blurred(log_density: float, knee: float) -> float:
    """Below -knee it falls only as its own log, so that every path keeps some weight."""
    return log_density if log_density > -knee else -knee * (1 + min(math.log(-log_density / knee), _BEYOND))


def _read_only(array: np.ndarray) -> np.ndarray:
    """So that one simulation cannot change what the next is given."""
    array.flags.writeable = False
    return array


@overload(_read_only)
def _compiled_read_only(array: Any) -> Any:
    def view(array: Any) -> Any:
        return np.broadcast_to(array, array.shape)

    return view


@register_jitable
def _in_place(returned: Any, array: np.ndarray) -> None:
    """A function should change its first argument. If it gives a new value instead, as in pomp, that is taken."""
    if returned is not None:
        array[:] = returned


def _no_peak(y: np.ndarray, theta: np.ndarray) -> float:
    return math.nan


def _no_draw(y: np.ndarray, x: np.ndarray, theta: np.ndarray, time: float, rng: np.random.Generator) -> None:
    pass


def _simulator(code: Code, states: int, columns: int, parameters: int, purpose: int) -> Callable[..., None]:
    initial, step, log_density, log_peak, observe = code
    assert log_peak and observe

    def simulate(
        controls: Any, wanted: float, values: Any, line: Any, pools: Any, room: Any, rng: Any, words: Any
    ) -> None:
        parents, pool = pools
        x, drawn = room
        theta, y = _read_only(values[:parameters]), _read_only(line[at.VALUES : at.VALUES + columns])
        start, end = line[at.BEGIN], line[at.END]
        weighed = purpose != PATHS and not np.isnan(y).all()
        controls.calling = _LOG_PEAK
        peak = log_peak(y, theta) if weighed else 0.0
        peak = line[at.LOG_PEAK] if math.isnan(peak) else peak
        key, row, count, weighted = controls.key, controls.row, controls.parents, controls.weighted
        first, moves, least = line[at.FIRST] > 0, line[at.DURATION] > 0, controls.min_sims
        size, gathered = controls.size, 0.0
        last = min(controls.max_sims, controls.done + min(_BATCH, controls.capacity - size))
        for number in range(controls.done, controls.max_sims if purpose == PATHS else last):
            controls.done, controls.size = number, size  # where to take up again, if a function raises
            point, parent = _reseed(words, key, row, number) * count, 0
            if first:
                x[:] = 0.0
                controls.calling = _INITIAL
                _in_place(initial(x, theta, rng), x)
            else:
                parent = number if purpose == PATHS else min(int(point), count - 1)
                if weighted:
                    other = int(parents[ALIAS, np.uint64(parent)])
                    parent = parent if point - parent < parents[CUTOFF, np.uint64(parent)] else other
                for j in range(states):
                    x[j] = parents[STATE + j, np.uint64(parent)]
            if moves:
                controls.calling = _STEP
                _in_place(step(x, theta, start, end, rng), x)
            controls.calling = _LOG_DENSITY
            log_weight = log_density(y, x, theta, end) if weighed else 0.0
            success = math.exp(min(log_weight - peak, 0.0)) if log_weight < math.inf else _BAD_DENSITY
            if purpose == BLURRED and success != _BAD_DENSITY:
                log_weight, success = _blurred(log_weight, values[parameters]), 1.0
            if log_weight != -math.inf:
                place = np.uint64(number if purpose == PATHS else size)
                pool[NUMBER, place], pool[LOG_WEIGHT, place], pool[SUCCESS, place] = number, log_weight, success
                for j in range(states):
                    pool[STATE + j, place] = x[j]
                if purpose in (LINEAGE, PATHS):
                    drawn[:] = math.nan
                    controls.calling = _OBSERVE
                    _in_place(observe(drawn, x, theta, end, rng), drawn)
                    pool[STATE + states : STATE + states + columns, place] = drawn
                if purpose == LINEAGE:
                    pool[STATE + states + columns + 1, place] = parent if count > 1 else -1
                size, gathered = size + 1, gathered + success
            if purpose != PATHS and (success < 0 or (gathered >= wanted and number + 1 >= least)):
                break
        controls.done, controls.size = controls.done + 1, size

    return simulate


@intrinsic
def _keep(_: Any, address: Any, rng: Any) -> Any:
    """Copy numba's form of a Generator to an address, since compiled code has no other way to be handed one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        native = cgutils.create_struct_proxy(_GENERATOR)(context, builder, value=arguments[1])
        native.meminfo = native.meminfo.type(None)  # Python keeps it alive, so calls need not count references
        builder.store(native._getvalue(), builder.inttoptr(arguments[0], arguments[1].type.as_pointer()))
        return context.get_dummy_value()

    return types.none(types.int64, rng), generate


@intrinsic
def _kept(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(builder.inttoptr(arguments[0], context.get_value_type(_GENERATOR).as_pointer()))

    return _GENERATOR(types.int64), generate


@intrinsic
def _pointer(_: Any, address: Any) -> Any:
    return types.voidptr(types.int64), lambda c, builder, s, arguments: builder.inttoptr(
        arguments[0], cgutils.voidptr_t
    )


@jit
def _hand_over(address: int, rng: np.random.Generator) -> None:
    _keep(address, rng)


_take_lock = types.ExternalFunction("PyGILState_Ensure", types.int32())
_check_signals = types.ExternalFunction("PyErr_CheckSignals", types.int32())
_release_lock = types.ExternalFunction("PyGILState_Release", types.void(types.int32))


def _mark_raised(controls: Any, pool: np.ndarray, purpose: int) -> None:
    place = controls.done if purpose == PATHS else controls.size
    pool[NUMBER, place], pool[SUCCESS, place] = controls.done, _RAISED
    controls.done, controls.size = controls.done + 1, controls.size + 1


@lru_cache(maxsize=64)
def _compiled(code: Code, states: int, columns: int, parameters: int, purpose: int) -> tuple[Any, Any]:
    """The simulator, and the C function that calls it."""
    checked = Code(*map(with_checked_indices, code))
    simulate = numba.njit(_simulator(checked, states, columns, parameters, purpose), error_model="numpy")
    mark_raised, record, doubles = numba.njit(_mark_raised), at.CONTROLS, types.CPointer(types.float64)
    fields, sizes = STATE + states + columns + 2, (parameters + 1, at.VALUES + columns)

    def kernel(address: Any, wanted: float, values: Any, line: Any, parents: Any, pool: Any) -> int:
        controls = numba.carray(address, 1, record)[0]
        pools = numba.carray(parents, (fields, controls.capacity)), numba.carray(pool, (fields, controls.capacity))
        context = numba.carray(_pointer(controls.context), 2, np.int64)
        words, room = numba.carray(_pointer(context[0]), _WORDS + 1, np.uint64), _pointer(context[1])
        flat = numba.carray(room, states + columns, np.float64)
        parts = flat[:states], flat[states:]
        arrays, done = (numba.carray(values, sizes[0]), numba.carray(line, sizes[1])), controls.done
        try:
            simulate(controls, wanted, arrays[0], arrays[1], pools, parts, _kept(controls.context + 16), words)
        except Exception:
            mark_raised(controls, pools[1], purpose)
        controls.ticks += controls.done - done
        if controls.ticks < _BATCH:
            return 0
        controls.ticks, held = 0, _take_lock()
        interrupted = _check_signals() < 0
        _release_lock(held)
        return interrupted

    try:
        return simulate, numba.cfunc(types.int64(types.voidptr, types.float64, *[doubles] * 4))(kernel)
    except numba.core.errors.NumbaError as error:
        raise InputError(
            "numba cannot compile the process. Check each function's arguments against help(ff.Process), or leave out "
            f"njit to run it as Python. Numba says: {error}"
        ) from None


class OwnKernel:
    """It holds a generator and working arrays, so each filter needs its own."""

    def __init__(self, network: Network, purpose: int) -> None:
        if lacks_code(network):
            raise InputError(
                "a saved fit holds no code. In Python, give the process too: ff.load_fit(folder, process)."
            )
        self._sizes = len(network.species), len(network.columns), len(network.parameters)
        self._purpose, self._rng, self._interrupt = purpose, np.random.Generator(np.random.SFC64(0)), None
        (states, columns, _), state = self._sizes, self._rng.bit_generator.ctypes.state_address
        self._words = np.ctypeslib.as_array((ctypes.c_uint64 * (_WORDS + 1)).from_address(state))
        assert (self._words[:_WORDS] == self._rng.bit_generator.state["state"]["state"]).all()
        flat = np.zeros(states + columns)
        self._room = flat[:states], flat[states:]
        self._context = np.array([state, flat.ctypes.data, *[0] * 30], np.int64)  # the generator's copy comes last
        self.context, code = self._context.ctypes.data, network.code
        whole = code._replace(log_peak=code.log_peak or _no_peak, observe=code.observe or _no_draw)
        if all(is_jitted(function) for function in code if function):
            self._simulate, self._owner = _compiled(whole, *self._sizes, purpose)
            self.address = self._owner.address
            _hand_over(self.context + 16, self._rng)
        else:
            self._simulate, self._owner = _simulator(whole, *self._sizes, purpose), _CALLBACK(self._called)
            self.address = ctypes.cast(self._owner, ctypes.c_void_p).value

    def _called(self, address: int, wanted: float, values: Any, line: Any, parents: Any, pool: Any) -> int:
        (states, columns, parameters), view = self._sizes, np.ctypeslib.as_array
        controls = _Controls.from_address(address)
        pools = [view(one, (STATE + states + columns + 2, controls.capacity)) for one in (parents, pool)]
        arrays = view(values, (parameters + 1,)), view(line, (at.VALUES + columns,))
        try:
            self._simulate(controls, wanted, *arrays, pools, self._room, self._rng, self._words)
        except BaseException as error:  # ctypes would print it, and go on
            self._interrupt = None if isinstance(error, Exception) else error  # type: ignore[assignment]
            _mark_raised(controls, pools[1], self._purpose)
        return 0

    def raised(self, controls: Any, number: int, values: np.ndarray, line: np.ndarray, pools: Any) -> Exception | None:
        """Run a simulation that raised an exception again, from Python, which can see what it was."""
        if interrupt := self._interrupt:
            self._interrupt = None
            raise interrupt
        copied = np.array([controls], at.CONTROLS)
        copied["done"], copied["max_sims"], copied["size"] = number, number + 1, 0
        again = copied[0] if is_jitted(self._simulate) else _Controls.from_address(copied.ctypes.data)
        try:
            self._simulate(
                again, math.inf, values, line, (pools[0], pools[1].copy()), self._room, self._rng, self._words
            )
        except Exception as error:
            return error
        return None
