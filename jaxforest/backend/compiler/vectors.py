"""The text of one LLVM function, and the vectors that it computes."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

Value: TypeAlias = Any
"""What stands for an array of the function: a `Vector` for a scalar, a NumPy array of them for a
small one, `Memory` for an argument, or a `Constant` or `Deferred` that is left to JAX."""
BOOL, INDEX, DOUBLE = np.dtype(bool), np.dtype(np.int64), np.dtype(float)
TYPES = {BOOL: "i1", DOUBLE: "double", np.dtype(np.float32): "float"} | {
    np.dtype(f"{kind}{size}"): f"i{8 * size}" for kind in "iu" for size in (1, 2, 4, 8)
}
"""LLVM's name for each type that a vector can have."""
ATTRIBUTES = 'nounwind "min-legal-vector-width"="512" "probe-stack"="inline-asm"'
"""Of every function: it uses the widest registers, and a large frame is safe on Windows too."""


class Vector:
    """One number in each lane. In text it is its type and its name, as LLVM writes an operand."""

    __slots__ = "dtype", "is_uniform", "known", "name", "type"

    def __init__(self, name: str, type: str, dtype: np.dtype, is_uniform: bool) -> None:
        self.name, self.type, self.dtype = name, type, dtype
        self.is_uniform = is_uniform
        """Whether all lanes are sure to agree."""
        self.known: np.ndarray | None = None
        """Its value, if it is a constant."""

    def __str__(self) -> str:
        return f"{self.type} {self.name}"


class Code:
    """A function as it is written, line by line. Nothing is computed twice."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        self.types = {dtype: f"<{lanes} x {name}>" for dtype, name in TYPES.items()}
        self.lines: list[str] = []
        self.definitions: dict[str, str] = {}
        """The tables and functions that it refers to, by name."""
        self.computed: dict[object, Value] = {}
        """What is at hand at the current line, by how it was made."""
        self._stack: list[str] = []
        self._constants: dict[tuple[np.dtype, bytes], Vector] = {}
        self._numbers = itertools.count()

    def module(self, arguments: int) -> str:
        """All of it. The function `run` takes a flag to stop, a callback, and then its arrays."""
        pointers = "".join(f", ptr %argument{n}" for n in range(arguments))
        head = f"define void @run(ptr %stop, ptr %callback{pointers}) {ATTRIBUTES} {{"
        tail = "br label %exit\nexit:\nret void\n}"
        return "\n".join([*self.definitions.values(), head, *self._stack, *self.lines, tail])

    def new_name(self) -> str:
        return f"%v{next(self._numbers)}"

    def do(self, instruction: str) -> str:
        """Write an instruction, and name what it gives."""
        self.lines.append(f"{(name := self.new_name())} = {instruction}")
        return name

    def vector(self, instruction: str, dtype: np.dtype, is_uniform: bool = False) -> Vector:
        """What an instruction gives that has no effect, so that it need not be repeated."""
        if (found := self.computed.get(instruction)) is None:
            found = Vector(self.do(instruction), self.types[dtype], dtype, is_uniform)
            self.computed[instruction] = found
        return found

    def constant(self, value: object, dtype: DTypeLike) -> Vector:
        known = np.asarray(value, dtype)
        if (key := (known.dtype, known.tobytes())) not in self._constants:
            is_float = known.dtype.kind == "f"
            text = f"0x{known.astype(float).view(np.uint64):016X}" if is_float else int(known)
            name = f"splat ({TYPES[known.dtype]} {text})"
            self._constants[key] = Vector(name, self.types[known.dtype], known.dtype, True)
            self._constants[key].known = known
        return self._constants[key]

    def splat(self, scalar: str, dtype: np.dtype) -> Vector:
        """A scalar in every lane."""
        kind = self.types[dtype]
        first = self.vector(f"insertelement {kind} poison, {TYPES[dtype]} {scalar}, i32 0", dtype)
        spread = f"shufflevector {first}, {kind} poison, <{self.lanes} x i32> zeroinitializer"
        return self.vector(spread, dtype, is_uniform=True)

    def lane_numbers(self, dtype: np.dtype) -> Vector:
        numbers = ", ".join(f"{TYPES[dtype]} {n}" for n in range(self.lanes))
        return Vector(f"<{numbers}>", self.types[dtype], dtype, False)

    def load(self, pointer: str, dtype: np.dtype) -> Vector:
        kind = self.types[dtype]
        return Vector(self.do(f"load {kind}, ptr {pointer}"), kind, dtype, False)

    def store(self, value: Vector | str, pointer: str) -> None:
        self.lines.append(f"store {value}, ptr {pointer}")

    def first(self, x: Vector) -> str:
        """The scalar in the first lane."""
        return self.do(f"extractelement {x}, i32 0")

    def any(self, flag: Vector) -> str:
        """A scalar that says whether a flag holds in any lane."""
        if flag.is_uniform:
            return self.first(flag)
        return self.do(f"call i1 {self.intrinsic('vector.reduce.or', BOOL)}({flag})")

    def intrinsic(self, name: str, dtype: np.dtype) -> str:
        """The full name of one of LLVM's own functions, for vectors of this type."""
        kind = f"f{8 * dtype.itemsize}" if dtype.kind == "f" else TYPES[dtype]
        return f"@llvm.{name}.v{self.lanes}{kind}"

    def reserve(self, kind: str) -> str:
        """A pointer to room on the stack."""
        self._stack.append(f"{(name := self.new_name())} = alloca {kind}")
        return name

    def leave_if(self, flag: str) -> None:
        self.branch(flag, "%exit", onward := self.new_name())
        self.begin(onward)

    def branch(self, flag: str, if_true: str, if_false: str) -> None:
        self.lines.append(f"br i1 {flag}, label {if_true}, label {if_false}")

    def jump(self, label: str) -> None:
        self.lines.append(f"br label {label}")

    def begin(self, label: str) -> None:
        self.lines.append(f"{label[1:]}:")

    @contextlib.contextmanager
    def scope(self) -> Iterator[None]:
        """Lines that may not run, so that what they compute is forgotten after them."""
        count = len(self.computed)
        try:
            yield
        finally:
            self.forget(count)

    def forget(self, kept: int) -> None:
        while len(self.computed) > kept:
            self.computed.popitem()
