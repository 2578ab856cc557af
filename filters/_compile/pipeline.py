"""Numba's compiler, less the work that kernels do not need, which is over half of a first start.

Numba optimises every helper twice and makes machine code of it, and then again inside each caller. Here only
an entry point is optimised, once, with its helpers linked in. No arithmetic is reordered either way.
"""

import gc
from collections.abc import Callable
from functools import cache

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_machinery import PassManager
from numba.core.typed_passes import NativeLowering

from .checks import CHECKS_INDICES
from .checks.lowering import CheckedLowering
from .host.processor import processor_features

# Numba does not promise these. Without them, its own way still works.
_HOOKS = (
    "_optimize_functions",
    "_optimize_final_module",
    "_finalize_final_module",
    "_get_module_for_linking",
)


@cache
def _machine() -> llvm.TargetMachine:
    """This processor's instructions, but a generic one's tuning: some would unroll every loop many times."""
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(features=processor_features(), jit=True)


class _EntryLibrary(JITCodeLibrary):
    """The code of an entry point, which is optimised once, with its helpers linked in."""

    vectorises = True

    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        # Checked code is for finding faults, so it should compile quickly. Level 0 could not be cached.
        options = llvm.create_pipeline_tuning_options(speed_level=1 if CHECKS_INDICES else 3)
        options.loop_vectorization, options.slp_vectorization = self.vectorises, False
        builder = llvm.create_pass_builder(_machine(), options)
        builder.getModulePassManager().run(self._final_module, builder)


class _ShortLoopedLibrary(_EntryLibrary):
    vectorises = False


class _HelperLibrary(_EntryLibrary):
    """The code of a helper, which is neither optimised nor made into machine code by itself."""

    _final_module: llvm.ModuleRef

    def _optimize_final_module(self) -> None:
        """Do nothing: a helper is optimised within each of its callers."""

    def _finalize_final_module(self) -> None:
        # Callers link a copy that is made now. The engine gets only the variable that Numba sets next.
        self._finalized = True
        self._get_module_for_linking()
        variables = (str(each) for each in self._final_module.global_variables if "NumbaEnv" in each.name)
        self._final_module = llvm.parse_assembly("\n".join(variables))
        super()._finalize_final_module()


class EntryPipeline(Compiler):
    """Numba's compiler, with one of the libraries above in place of its own."""

    library: type[JITCodeLibrary] = _EntryLibrary

    def define_pipelines(self) -> list[PassManager]:
        pipelines = super().define_pipelines()
        for pipeline in pipelines if CHECKS_INDICES else ():
            pipeline.passes = [
                (CheckedLowering if stage is NativeLowering else stage, name)
                for stage, name in pipeline.passes
            ]
        return pipelines

    def compile_extra(self, function: Callable[..., object]) -> CompileResult:
        if all(hasattr(JITCodeLibrary, name) for name in _HOOKS):
            self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        # The compiler makes millions of objects, and searching them for cycles takes a tenth of its time.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class ShortLoopedPipeline(EntryPipeline):
    library = _ShortLoopedLibrary


class HelperPipeline(EntryPipeline):
    library = _HelperLibrary
