"""The operations on single numbers that a processor or the C library has, under JAX's names.

Each rule takes the code and its vectors, and the operation's settings as keywords. Like every rule
here, it raises NotImplementedError for a case that it leaves to JAX.
"""

import functools
from collections.abc import Callable

import numpy as np
from jax.lax import RoundingMethod

from .machine import has_function
from .vectors import ATTRIBUTES, BOOL, DOUBLE, TYPES, Code, Vector

_INSTRUCTIONS: dict[str, tuple[Callable[..., object], str | None, str | None, str | None]] = {
    # NumPy's function, for constants; LLVM's for floats, signed integers, and the rest
    "add": (np.add, "fadd contract", "add", "add"),
    "sub": (np.subtract, "fsub contract", "sub", "sub"),
    "mul": (np.multiply, "fmul contract", "mul", "mul"),
    "and": (np.bitwise_and, None, "and", "and"),
    "or": (np.bitwise_or, None, "or", "or"),
    "xor": (np.bitwise_xor, None, "xor", "xor"),
    "eq": (np.equal, "fcmp oeq", "icmp eq", "icmp eq"),
    "ne": (np.not_equal, "fcmp une", "icmp ne", "icmp ne"),
    "lt": (np.less, "fcmp olt", "icmp slt", "icmp ult"),
    "le": (np.less_equal, "fcmp ole", "icmp sle", "icmp ule"),
    "gt": (np.greater, "fcmp ogt", "icmp sgt", "icmp ugt"),
    "ge": (np.greater_equal, "fcmp oge", "icmp sge", "icmp uge"),
    "div": (np.divide, "fdiv", None, None),
}
_IDENTITIES = {"add": 0, "sub": 0, "mul": 1, "div": 1}
"""The operand on the right with which an operation does nothing."""
_C_FUNCTIONS = ["log", "log1p", "pow", "cbrt", "erf", "erfc", "sinh", "cosh", "asinh", "acosh"]
_C_FUNCTIONS += ["atanh", "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "log2"]


def binary(name: str, code: Code, a: Vector, b: Vector, **_: object) -> Vector:
    fold, *instructions = _INSTRUCTIONS[name]
    instruction = instructions[{"f": 0, "i": 1}.get(a.dtype.kind, 2)]
    if instruction is None or a.dtype != b.dtype:
        raise NotImplementedError
    dtype = BOOL if "cmp" in instruction else a.dtype
    if b.known is not None:
        if a.known is not None:
            with np.errstate(all="ignore"):
                return code.constant(fold(a.known, b.known), dtype)
        if b.known == _IDENTITIES.get(name):
            return a
    elif a.known is not None and name in ("add", "mul"):
        return binary(name, code, b, a)
    return code.vector(f"{instruction} {a}, {b.name}", dtype, a.is_uniform and b.is_uniform)


def select(code: Code, flag: Vector, if_true: Vector, if_false: Vector) -> Vector:
    if flag.known is not None or if_true is if_false:
        return if_true if flag.known else if_false
    is_uniform = flag.is_uniform and if_true.is_uniform and if_false.is_uniform
    return code.vector(f"select {flag}, {if_true}, {if_false}", if_true.dtype, is_uniform)


def select_n(code: Code, index: Vector, first: Vector, *others: Vector) -> Vector:
    for n, other in enumerate(others, 1):
        is_bool = index.dtype == BOOL
        flag = index if is_bool else binary("ge", code, index, code.constant(n, index.dtype))
        first = select(code, flag, other, first)
    return first


def extreme(test: str, code: Code, a: Vector, b: Vector) -> Vector:
    """The maximum for the test `gt`, and the minimum for `lt`; or NaN, if either is."""
    if b.known is not None:
        a, b = b, a
    chosen = select(code, binary(test, code, a, b), a, b)  # one instruction, which keeps b's NaN
    return select(code, binary("ne", code, a, a), a, chosen) if a.dtype.kind == "f" else chosen


def convert(code: Code, x: Vector, new_dtype: np.dtype, **_: object) -> Vector:
    old, new = x.dtype, np.dtype(new_dtype)
    if new == BOOL and old != BOOL:
        return binary("ne", code, x, code.constant(0, old))
    if old.kind == "f" and new.kind != "f":
        return _rounded_to_integer(code, x, new)
    if x.known is not None:
        with np.errstate(all="ignore"):
            return code.constant(x.known.astype(new), new)
    if old.kind == "f":
        return _cast(code, "fpext" if new == DOUBLE else "fptrunc", x, new)
    if new.kind == "f":
        return _cast(code, "sitofp" if old.kind == "i" else "uitofp", x, new)
    widen = "sext" if old.kind == "i" else "zext"
    return _cast(code, "trunc" if new.itemsize < old.itemsize else widen, x, new)


def _rounded_to_integer(code: Code, x: Vector, new: np.dtype) -> Vector:
    """Towards zero. As in XLA, NaN gives 0, and what does not fit gives the nearest that does."""
    if x.known is None:
        whole = _cast(code, "fptosi" if new.kind == "i" else "fptoui", x, new)
    else:
        with np.errstate(invalid="ignore"):
            whole = code.constant(x.known.astype(new), new)
    for test, limit in (("le", np.iinfo(new).min), ("ge", np.iinfo(new).max)):
        is_beyond = binary(test, code, x, code.constant(limit, x.dtype))
        whole = select(code, is_beyond, code.constant(limit, new), whole)
    return select(code, binary("ne", code, x, x), code.constant(0, new), whole)


def _cast(code: Code, instruction: str, x: Vector, new: np.dtype) -> Vector:
    if new == x.dtype:
        return x
    instruction = "bitcast" if TYPES[new] == TYPES[x.dtype] else instruction
    return code.vector(f"{instruction} {x} to {code.types[new]}", new, x.is_uniform)


def _bitcast(code: Code, x: Vector, new_dtype: np.dtype) -> Vector:
    if np.dtype(new_dtype).itemsize != x.dtype.itemsize:
        raise NotImplementedError
    if x.known is not None:
        return code.constant(x.known.view(new_dtype), new_dtype)
    return _cast(code, "bitcast", x, np.dtype(new_dtype))


def _negative(code: Code, x: Vector) -> Vector:
    if x.dtype.kind == "f" and x.known is None:
        return code.vector(f"fneg {x}", x.dtype, x.is_uniform)
    return binary("mul", code, x, code.constant(np.array(-1).astype(x.dtype), x.dtype))


def _divide(name: str, code: Code, a: Vector, b: Vector) -> Vector:
    """A processor traps where integers divide by 0 or overflow, so their divisor must be known."""
    if a.dtype.kind == "f":
        return binary(name, code, a, b) if name == "div" else _from_c("fmod", code, a, b)
    if b.known is None or b.known <= 0:
        raise NotImplementedError
    sign = "s" if a.dtype.kind == "i" else "u"
    return code.vector(f"{sign}{name} {a}, {b.name}", a.dtype, a.is_uniform)


def _shift(instruction: str, code: Code, x: Vector, bits: Vector) -> Vector:
    if bits.known is None or not 0 <= bits.known < 8 * x.dtype.itemsize:
        raise NotImplementedError
    return code.vector(f"{instruction} {x}, {bits.name}", x.dtype, x.is_uniform)


def _intrinsic(name: str, code: Code, x: Vector, **_: object) -> Vector:
    if x.dtype.kind != "f":
        raise NotImplementedError
    return code.vector(f"call {x.type} {code.intrinsic(name, x.dtype)}({x})", x.dtype, x.is_uniform)


def _round(code: Code, x: Vector, rounding_method: RoundingMethod) -> Vector:
    return _intrinsic(
        "rint" if rounding_method == RoundingMethod.TO_NEAREST_EVEN else "round", code, x
    )


def _absolute(code: Code, x: Vector) -> Vector:
    is_float = x.dtype.kind == "f"
    return _intrinsic("fabs", code, x) if is_float else extreme("gt", code, x, _negative(code, x))


def _from_c(name: str, code: Code, *given: Vector, **_: object) -> Vector:
    """A function of the C library, called lane by lane in double precision."""
    if not has_function(name):
        raise NotImplementedError
    kind, count = code.types[DOUBLE], range(len(given))
    lines = [
        f"declare double @{name}({', '.join('double' for _ in count)})",
        f"define internal {kind} @each.{name}({', '.join(f'{kind} %x{n}' for n in count)})",
        f"noinline willreturn memory(none) {ATTRIBUTES} {{\n%all0 = freeze {kind} poison",
    ]
    for lane in range(code.lanes):
        lines += [f"%x{n}.{lane} = extractelement {kind} %x{n}, i32 {lane}" for n in count]
        operands = ", ".join(f"double %x{n}.{lane}" for n in count)
        lines += [
            f"%y{lane} = call double @{name}({operands})",
            f"%all{lane + 1} = insertelement {kind} %all{lane}, double %y{lane}, i32 {lane}",
        ]
    code.definitions[name] = "\n".join([*lines, f"ret {kind} %all{code.lanes}\n}}"])
    operands = ", ".join(str(convert(code, x, DOUBLE)) for x in given)
    return convert(
        code, code.vector(f"call {kind} @each.{name}({operands})", DOUBLE), given[0].dtype
    )


RULES: dict[str, Callable[..., Vector]] = {
    **{name: functools.partial(binary, name) for name in _INSTRUCTIONS},
    **{name: functools.partial(_from_c, name) for name in _C_FUNCTIONS},
    **{name: functools.partial(_intrinsic, name) for name in ("sqrt", "floor", "ceil")},
    **{name: functools.partial(_divide, name) for name in ("div", "rem")},
    "add_any": functools.partial(binary, "add"),
    "max": functools.partial(extreme, "gt"),
    "min": functools.partial(extreme, "lt"),
    "shift_left": functools.partial(_shift, "shl"),
    "shift_right_logical": functools.partial(_shift, "lshr"),
    "shift_right_arithmetic": functools.partial(_shift, "ashr"),
    "round": _round,
    "not": lambda code, x: binary("xor", code, x, code.constant(~np.zeros((), x.dtype), x.dtype)),
    "neg": _negative,
    "abs": _absolute,
    "select_n": select_n,
    "convert_element_type": convert,
    "bitcast_convert_type": _bitcast,
}
