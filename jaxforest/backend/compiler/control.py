"""Loops and branches. Lanes take them together, and one that has no part keeps its values."""

import functools
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn

from .arithmetic import binary, select
from .arrays import each
from .memory import Memory, as_table, take
from .vectors import INDEX, Code, Value, Vector

Call: TypeAlias = Callable[[ClosedJaxpr, Sequence[object]], list]
"""It writes the code of a jaxpr for these arguments, and gives its results."""


class _Variables:
    """Values that cross a branch. They are stored, and LLVM moves them into registers."""

    def __init__(self, code: Code) -> None:
        self.code = code
        self._first: Sequence[Value] = ()
        self._places: dict[int, np.ndarray] = {}

    def write(self, values: Sequence[Value]) -> None:
        self._first = self._first or values
        for n, value in enumerate(values):
            if isinstance(value, Vector | np.ndarray):
                if n not in self._places:
                    self._places[n] = each(lambda x: self.code.reserve(x.type), value)
                each(self.code.store, value, self._places[n])
            elif not isinstance(value, Memory):  # which stays where it is
                raise NotImplementedError

    def read(self) -> list:
        def load(like: Vector, place: str) -> Vector:
            return self.code.load(place, like.dtype)

        return [
            each(load, x, self._places[n])[()] if n in self._places else x
            for n, x in enumerate(self._first)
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


def _selected(code: Code, flag: Vector, new: list, old: list) -> list:
    """The new values in the lanes that have the flag, and the old in the others."""
    if not all(isinstance(x, Vector | np.ndarray) for x in new):
        raise NotImplementedError
    return [each(functools.partial(select, code, flag), *x)[()] for x in zip(new, old, strict=True)]


def _while(code: Code, call: Call, operation: JaxprEqn, *inputs: Value) -> list:
    settings = operation.params
    first, second = settings["cond_nconsts"], settings["cond_nconsts"] + settings["body_nconsts"]
    carry = _Variables(code)
    carry.write(inputs[second:])

    def body(goes_on: Vector) -> None:
        old = carry.read()
        new = call(settings["body_jaxpr"], [*inputs[first:second], *old])
        carry.write(new if goes_on.is_uniform else _selected(code, goes_on, new, old))

    _loop(code, lambda: call(settings["cond_jaxpr"], [*inputs[:first], *carry.read()])[0], body)
    return carry.read()


def _cond(code: Code, call: Call, operation: JaxprEqn, index: Vector, *inputs: Value) -> list:
    """A branch that no lane takes is passed over."""
    branches, results, end = operation.params["branches"], _Variables(code), code.new_name()
    if index.known is not None:
        return call(branches[int(index.known)], inputs)
    for n, branch in enumerate(branches):
        taken, onward = code.new_name(), code.new_name()
        with code.scope():
            is_it = binary("eq", code, index, code.constant(n, index.dtype))
            is_sure = index.is_uniform and n == len(branches) - 1
            code.branch("true" if is_sure else code.any(is_it), taken, onward)
            code.begin(taken)
            found = call(branch, inputs)
            results.write(
                found
                if index.is_uniform or not n
                else _selected(code, is_it, found, results.read())
            )
        code.jump(end if index.is_uniform else onward)
        code.begin(onward)
    code.lines.append("unreachable" if index.is_uniform else f"br label {end}")
    code.begin(end)
    return results.read()


def _scan(code: Code, call: Call, operation: JaxprEqn, *inputs: Value) -> list:
    """Its arguments are constants, the carry and sequences; its results the carry and sequences."""
    body, length = operation.params["jaxpr"], operation.params["length"]
    # A sequence has one more axis outside the body than inside it.
    carried = sum(
        x.aval.ndim == y.ndim for x, y in zip(operation.outvars, body.out_avals, strict=True)
    )
    whole = sum(x.aval.ndim == y.ndim for x, y in zip(operation.invars, body.in_avals, strict=True))
    if not length or not all(isinstance(x, np.ndarray) for x in inputs[whole:]):
        raise NotImplementedError
    number = functools.partial(code.constant, dtype=INDEX)
    blank = [
        np.full(x.aval.shape, code.constant(0, x.aval.dtype)) for x in operation.outvars[carried:]
    ]
    (kept := _Variables(code)).write([*inputs[whole - carried : whole], *blank])
    code.store("i64 0", counter := code.reserve("i64"))

    def turns() -> Vector:
        return code.splat(code.do(f"load i64, ptr {counter}"), INDEX)

    def step(_: Vector) -> None:
        old, index = kept.read(), turns()
        following = code.first(binary("add", code, index, number(1)))
        code.store(f"i64 {following}", counter)
        if operation.params["reverse"]:
            index = binary("sub", code, number(length - 1), index)

        def current(*column: Vector) -> Vector:
            return take(code, as_table(code, np.array(column)), index)

        items = [each(current, *sequence)[()] for sequence in inputs[whole:]]
        new = call(body, [*inputs[: whole - carried], *old[:carried], *items])
        for item, sequence in zip(new[carried:], old[carried:], strict=True):
            for n in range(length):
                is_now = binary("eq", code, index, number(n))
                (sequence[n],) = _selected(code, is_now, [item], [sequence[n]])
        kept.write([*new[:carried], *old[carried:]])

    _loop(code, lambda: binary("lt", code, turns(), number(length)), step)
    return kept.read()


RULES: dict[str, Callable[..., list]] = {"while": _while, "cond": _cond, "scan": _scan}
