"""Loops and branches. All lanes take them together, and a lane that has no part keeps its values."""

import functools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Var

from .arithmetic import binary, select, select_n
from .arrays import each
from .memory import Memory, as_table, take
from .vectors import INDEX, Code, Vector

Call: TypeAlias = Callable[[ClosedJaxpr, Sequence[object]], list]
"""It writes the code of a jaxpr for these arguments, and gives its results."""


class _Variables:
    """Values that cross a branch. They are stored, and LLVM moves them into registers."""

    def __init__(self, code: Code, like: Sequence[Var]) -> None:
        self.code, self.like = code, [x.aval for x in like]
        self.places: dict[int, Memory | np.ndarray] = {}

    def write(self, values: Sequence[object]) -> None:
        for n, value in enumerate(values):
            if isinstance(value, Memory):
                self.places[n] = value
            elif not isinstance(value, Vector | np.ndarray):
                raise NotImplementedError
            else:
                if n not in self.places:
                    self.places[n] = each(lambda x: self.code.reserve(x.type), value)
                each(
                    lambda x, p: self.code.lines.append(f"store {x}, ptr {p}"),
                    value,
                    self.places[n],
                )

    def read(self) -> list:
        def load(dtype: np.dtype, place: str) -> Vector:
            kind = self.code.types[dtype]
            return Vector(self.code.do(f"load {kind}, ptr {place}"), kind, dtype, False)

        return [
            place
            if isinstance(place, Memory)
            else each(functools.partial(load, x.dtype), place)[()]
            for x, place in zip(self.like, self.places.values(), strict=True)
        ]


def _loop(code: Code, test: Callable[[], Vector], body: Callable[[Vector], None]) -> None:
    """Repeat `body(flag)` while the flag from `test` holds in any lane, unless told to stop."""
    top, inside, end = (code.new_name() for _ in range(3))
    code.jump(top)
    code.begin(top)
    with code.scope():
        code.leave_if(code.do("load volatile i1, ptr %stop"))
        flag = test()
        code.branch(code.any(flag), inside, end)
        code.begin(inside)
        body(flag)
    code.jump(top)
    code.begin(end)


def _selected(code: Code, rule: Callable[..., Vector], flag: Vector, *cases: list) -> list:
    """Each lane's own choice among some lists of values."""
    if not all(isinstance(x, Vector | np.ndarray) for case in cases for x in case):
        raise NotImplementedError
    return [each(functools.partial(rule, code, flag), *x)[()] for x in zip(*cases, strict=True)]


def _while(code: Code, call: Call, operation: JaxprEqn, *inputs: object) -> list:
    settings = operation.params
    first, second = settings["cond_nconsts"], settings["cond_nconsts"] + settings["body_nconsts"]
    carry = _Variables(code, operation.outvars)
    carry.write(inputs[second:])

    def body(goes_on: Vector) -> None:
        old = carry.read()
        new = call(settings["body_jaxpr"], [*inputs[first:second], *old])
        carry.write(new if goes_on.is_uniform else _selected(code, select, goes_on, new, old))

    _loop(code, lambda: call(settings["cond_jaxpr"], [*inputs[:first], *carry.read()])[0], body)
    return carry.read()


def _cond(code: Code, call: Call, operation: JaxprEqn, index: Vector, *inputs: object) -> list:
    branches = operation.params["branches"]
    if index.known is not None:
        return call(branches[int(index.known)], inputs)
    if not index.is_uniform:
        return _selected(code, select_n, index, *(call(branch, inputs) for branch in branches))
    results, end = _Variables(code, operation.outvars), code.new_name()
    for n, branch in enumerate(branches):
        taken, onward = code.new_name(), code.new_name()
        with code.scope():
            is_last = n == len(branches) - 1
            is_it = binary("eq", code, index, code.constant(n, index.dtype))
            code.branch("true" if is_last else code.any(is_it), taken, onward)
            code.begin(taken)
            results.write(call(branch, inputs))
        code.jump(end)
        code.begin(onward)
    code.lines.append("unreachable")
    code.begin(end)
    return results.read()


def _scan(code: Code, call: Call, operation: JaxprEqn, *inputs: object) -> list:
    """Its arguments are constants, the carry and sequences; its results the carry and sequences."""
    body, length = operation.params["jaxpr"], operation.params["length"]
    carried, whole = (  # a sequence has one more axis outside the body
        sum(x.aval.ndim == y.ndim for x, y in zip(outside, inside, strict=True))
        for outside, inside in (
            (operation.outvars, body.out_avals),
            (operation.invars, body.in_avals),
        )
    )
    if not length or not all(isinstance(x, np.ndarray) for x in inputs[whole:]):
        raise NotImplementedError
    number = functools.partial(code.constant, dtype=INDEX)
    turn = code.reserve("i64")
    code.lines.append(f"store i64 0, ptr {turn}")
    kept = _Variables(code, operation.outvars)
    blank = [np.full(x.shape, code.constant(0, x.dtype)) for x in kept.like[carried:]]
    kept.write([*inputs[whole - carried : whole], *blank])

    def step(_: Vector) -> None:
        done, old = code.do(f"load i64, ptr {turn}"), kept.read()
        code.lines.append(f"store i64 {code.do(f'add i64 {done}, 1')}, ptr {turn}")
        index = code.splat(done, INDEX)
        if operation.params["reverse"]:
            index = binary("sub", code, number(length - 1), index)
        items = [
            each(lambda *column: take(code, as_table(code, np.array(column)), index), *x)[()]
            for x in inputs[whole:]
        ]
        new = call(body, [*inputs[: whole - carried], *old[:carried], *items])
        for item, sequence in zip(new[carried:], old[carried:], strict=True):
            for n in range(length):
                is_now = binary("eq", code, index, number(n))
                (sequence[n],) = _selected(code, select, is_now, [item], [sequence[n]])
        kept.write([*new[:carried], *old[carried:]])

    def goes_on() -> Vector:
        return binary(
            "lt", code, code.splat(code.do(f"load i64, ptr {turn}"), INDEX), number(length)
        )

    _loop(code, goes_on, step)
    return kept.read()


RULES: dict[str, Callable[..., list]] = {"while": _while, "cond": _cond, "scan": _scan}
