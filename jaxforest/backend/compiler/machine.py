"""From LLVM's text to machine code, and from that to a function that Python can call."""

import ctypes
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import llvmlite.binding as llvm
import numpy as np

from ..waiting import stop_flag

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_bool, ctypes.c_int64, ctypes.c_void_p)
"""From a callback's number and the address of its values, to whether it failed."""


class Machine(NamedTuple):
    """A kind of processor."""

    triple: str
    name: str
    features: str

    @staticmethod
    @functools.cache
    def here() -> "Machine":
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:  # where LLVM cannot list them, the name implies them
            features = ""
        return Machine(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)

    @property
    def lanes(self) -> int:
        """The doubles in one of its widest registers, or in two narrow ones."""
        return 8 if "+avx512f" in self.features else 4

    def target(self) -> llvm.TargetMachine:
        target = llvm.Target.from_triple(self.triple)
        return target.create_target_machine(self.name, self.features, opt=2, jit=True)

    def compiled(self, text: str) -> bytes:
        """An object file."""
        # The text is plain enough to need few passes, and the usual ones would double the time.
        passes, target = llvm.create_new_module_pass_manager(), self.target()
        passes.add_sroa_pass()
        passes.add_aggressive_dce_pass()
        builder = llvm.create_pass_builder(target, llvm.create_pipeline_tuning_options())
        with llvm.parse_assembly(text) as module:
            module.triple, module.data_layout = target.triple, str(target.target_data)
            passes.run(module, builder)
            return target.emit_object(module)


def _new_engine() -> llvm.ExecutionEngine:
    """Each needs a target of its own, which it frees."""
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), Machine.here().target())


@functools.cache
def has_function(name: str) -> bool:
    """Whether the C library has it. LLVM would link to one that it lacks, and crash."""
    with _new_engine():  # it loads the symbols of this process
        return bool(llvm.address_of_symbol(name))


class Executable:
    """Machine code, with the Python functions that it calls."""

    def __init__(self, code: bytes, callbacks: Sequence[Callable[[int], None]] = ()) -> None:
        self.callbacks = callbacks
        self._engine = _new_engine()
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._address = self._engine.get_function_address("run")

    def __call__(self, *arrays: np.ndarray) -> None:
        errors: list[BaseException] = []

        def call_back(number: int, address: int) -> bool:
            try:
                self.callbacks[number](address)
            except BaseException as error:  # it cannot pass through compiled code
                errors.append(error)
            return bool(errors)

        pointers = [ctypes.c_void_p] * len(arrays)
        run = ctypes.CFUNCTYPE(None, ctypes.c_void_p, _CALLBACK, *pointers)(self._address)
        run(ctypes.byref(stop_flag()), _CALLBACK(call_back), *(x.ctypes.data for x in arrays))
        if errors:
            raise errors[0]
