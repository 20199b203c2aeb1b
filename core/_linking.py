"""A kernel runs its own copies of its callees, whatever else the process has loaded.

numba copies each callee into its caller, and optimises it again there, which may reorder its sums.
The loader then lets the first copy of a name stand for all. In the run that compiles, that is the
original, and in later runs some caller's. So the last bits of a result, and with them a seed's
answer, would depend on what had been compiled before.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_MANGLED = "_ZN"  # numba's runtime has plain names, by which its passes find it.


class _Library(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and function.name.startswith(_MANGLED):
                function.linkage = Linkage.internal


class WithOwnCallees(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
