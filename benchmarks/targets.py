"""Which vector instructions the kernels use."""

from frankenfilter.engine.codegen.compiler import register_lanes

AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}  # in the environment, it rules out AVX-512


def instructions():
    return {8: "AVX-512", 4: "AVX2", 2: "two lanes"}[register_lanes()]
