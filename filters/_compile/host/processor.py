"""The processor that machine code is made for: this one, unless Numba's variables name another."""

import llvmlite.binding as llvm
import numba
from numba.core.codegen import get_host_cpu_features


def processor_name() -> str:
    named: str | None = numba.config.CPU_NAME
    return llvm.get_host_cpu_name() if named is None else named


def processor_features() -> str:
    named: str | None = numba.config.CPU_FEATURES
    return get_host_cpu_features() if named is None else named
