"""Machine code for this processor: traced kernels through LLVM, and the cache of the numba loop.

A kernel compiles in a fraction of a second, so it is never stored and cannot go stale. NUMBA_CPU_NAME and
NUMBA_CPU_FEATURES choose another target for kernels and loop alike.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numba
import platformdirs
from llvmlite import ir
from numba.core.codegen import get_host_cpu_features
from numba.core.compiler_lock import global_compiler_lock


class Compiled(NamedTuple):
    address: int
    owner: llvm.ExecutionEngine  # the code lives as long as this does
    context: int = 0  # the address of any memory of its own


@cache
def _target() -> tuple[str, str]:
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    return name or llvm.get_host_cpu_name(), get_host_cpu_features() if features is None else features


def register_lanes() -> int:
    """How many doubles the widest vector register holds."""
    features = _target()[1].split(",")
    return 8 if "+avx512f" in features else 4 if "+avx2" in features else 2


def _machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = _target()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=3, jit=True)


@contextmanager
def _sparing_registers() -> Iterator[None]:
    """Have LLVM order instructions by their need for registers. Its options are global, so they are put back."""
    llvm.set_option("", "-pre-RA-sched=list-ilp")
    llvm.set_option("", "-enable-misched=false")
    try:
        yield
    finally:
        llvm.set_option("", "-pre-RA-sched=default")
        llvm.set_option("", "-enable-misched=true")


def compile_module(module: ir.Module, entry: str, crowded: bool = False) -> Compiled:
    """`crowded` code has a short loop that needs more than AVX2's 16 registers. It changes speed, and no result."""
    ordering = _sparing_registers() if crowded and register_lanes() == 4 else nullcontext()
    with global_compiler_lock, ordering:  # LLVM's context is shared with numba, and is not thread-safe
        machine = _machine()
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        parsed = llvm.parse_assembly(str(module))
        parsed.verify()
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
        passes = llvm.create_pass_builder(machine, options)
        passes.getModulePassManager().run(parsed, passes)
        owner = llvm.create_mcjit_compiler(parsed, machine)
        owner.finalize_object()
        return Compiled(owner.get_function_address(entry), owner)


def cache_root() -> Path:
    return Path(os.environ.get("FRANKENFILTER_CACHE") or platformdirs.user_cache_dir("frankenfilter"))


@cache
def _cache_folder() -> str | None:
    """A folder named by the engine's source, since numba misses edits to other files. None if unwritable."""
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    folder = cache_root() / hashlib.sha256(source).hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


def jit(function: Callable[..., Any]) -> Any:
    """numba's njit, without the interpreter's lock, and cached where that is possible."""
    folder, before = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder  # read once, as the function is decorated
    try:
        return numba.njit(cache=folder is not None, nogil=True, error_model="numpy")(function)
    finally:
        numba.config.CACHE_DIR = before


def fuses() -> bool:
    """Whether kernels round a * b + c once, as processors with a fused multiply-add do, and not twice."""
    return "+fma" in _target()[1].split(",") or not llvm.get_process_triple().startswith("x86")
