"""Compiling each kernel once, as a whole.

numba optimises every function that a kernel calls and makes machine code of it, and then does both again inside
each caller. Here what is called stays as plain LLVM code until the kernel itself is optimised, which halves the
wait of a first run. A mistake at this depth would crash, so a version of numba that is untried gets plain `njit`.
"""

import gc
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numba
from llvmlite import binding
from numba import types

from ted_stream.compiled.private import private

_OLDEST, _NEWEST = (0, 62), (0, 68)
_Library = private("codegen", "JITCodeLibrary") or object
_Compiler = private("compiler", "Compiler") or object
_Dispatcher = private("registry", "CPUDispatcher") or object


def jit(function: Callable[..., object], options: dict[str, Any]) -> Any:
    tried = _OLDEST <= numba.version_info.short <= _NEWEST
    if numba.config.DISABLE_JIT or not tried:
        return numba.njit(**options)(function)
    return _Kernel(function, targetoptions=options | {"nopython": True}, pipeline_class=_KernelCompiler)


class _Kernel(_Dispatcher):  # type: ignore[misc,valid-type]
    @cached_property
    def _numba_type_(self) -> Any:
        """Other kernels see a twin, which Python cannot call."""
        self._twin = _Callee(self.py_func, targetoptions=self.targetoptions | {"no_cpython_wrapper": True})
        return types.Dispatcher(self._twin)


class _Callee(_Dispatcher):  # type: ignore[misc,valid-type]
    def get_call_template(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
        """numba would compile it anew for each constant that it is given."""
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)


class _KernelCompiler(_Compiler):  # type: ignore[misc,valid-type]
    def compile_extra(self, function: Callable[..., object]) -> Any:
        """Runs under numba's global lock, so nobody else's code is compiled meanwhile."""
        generator, collecting = self.state.targetctx.codegen(), gc.isenabled()
        self.state.library = _Whole(generator, function.__qualname__)
        self.state.library.enable_object_caching()
        generator._library_class = _Part
        gc.disable()  # millions of objects are made, and most live to the end
        try:
            return super().compile_extra(function)
        finally:
            del generator._library_class
            if collecting:
                gc.enable()

    # CPython maps and unmaps 16 kB whenever a call crosses the edge of its stack, which costs numba's deep
    # recursion a twentieth of its time. A frame of over half a megabyte makes it map a whole one, once.
    compile_extra.__code__ = compile_extra.__code__.replace(co_stacksize=1 << 16)


class _Whole(_Library):  # type: ignore[misc,valid-type]
    """A kernel's code, with all that it calls."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for variable in self._environments():
            variable.linkage = "linkonce_odr"  # so the unused ones go, which each run would have to load
        # Reference counts are pruned first, since a loop that counts them cannot run on vectors.
        builder = self._pass_builder(0)
        passes = builder.getModulePassManager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)
        builder = self._pass_builder(2)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)

    def serialize_using_object_code(self) -> Any:
        """No kernel is linked into another, so of its LLVM code a later run needs only the names."""
        names = [each.name for each in self.get_defined_functions()]
        outline = [f'define void @"{name}"() {{ ret void }}' for name in names]
        outline += [f'@"{each.name}" = global ptr null' for each in self._environments()]
        bitcode = binding.parse_assembly("\n".join(outline)).as_bitcode()
        return self.name, "object", (self._get_compiled_object(), bitcode)

    def _environments(self) -> list[Any]:
        """The variables in which numba stores each function's Python constants."""
        return [each for each in self._final_module.global_variables if "NumbaEnv" in each.name]

    def _pass_builder(self, level: int) -> Any:
        tuning = binding.create_pipeline_tuning_options(speed_level=level)
        # Without unrolling, loops that fill several arrays stay off vectors and take three times as long.
        tuning.loop_vectorization = tuning.loop_unrolling = tuning.loop_interleaving = True
        tuning.slp_vectorization = False
        return binding.create_pass_builder(self._codegen._tm, tuning)


class _Part(_Whole):
    """The code of what a kernel calls, numba's own functions included."""

    def _optimize_final_module(self) -> None:
        if self._called_from_python():
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self._called_from_python():
            super()._finalize_final_module()
            return
        self._finalize_dynamic_globals()
        self._finalized = True
        # numba goes on to set these in the running code, so they must be there.
        variables = "\n".join(f'@"{each.name}" = common global ptr null' for each in self._environments())
        self._codegen._engine._ee.add_module(binding.parse_assembly(variables))

    def _called_from_python(self) -> bool:
        return any(each.name.startswith("_ZN7cpython") for each in self._final_module.functions)
