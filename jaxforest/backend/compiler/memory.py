"""Reading and writing at an index that each lane has computed for itself."""

import functools
import hashlib
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from .arithmetic import RULES, binary, convert, extreme, select
from .arrays import each
from .delegation import known_value
from .vectors import BOOL, INDEX, TYPES, Code, Value, Vector


class Memory(NamedTuple):
    """An array that all lanes share, and that stays where it is."""

    pointer: str
    dtype: np.dtype
    is_argument: bool = True
    """An argument's length is only nominal, so its reader answers for the index."""


def as_table(code: Code, array: Value) -> Value:
    """Constants become part of the program, and are looked up there. Vectors must be searched."""
    values = known_value(array)
    if values is None or not values.size or values.dtype not in TYPES:
        return array
    content = np.asarray(values).tobytes()
    name = "@table." + hashlib.sha256(content).hexdigest()
    if name not in code.definitions:
        text = "\\" + content.hex("\\")
        code.definitions[name] = (
            f'{name} = private constant [{len(content)} x i8] c"{text}", align 8'
        )
    return Memory(name, values.dtype, False)


def take(code: Code, source: Memory | np.ndarray, place: Vector) -> Vector:
    """Each lane's element of a flattened array. The place must lie within it."""
    if not isinstance(source, Memory):
        chosen = source.flat[0]
        for n, element in enumerate(source.flat[1:], 1):
            chosen = select(
                code, binary("eq", code, place, code.constant(n, INDEX)), element, chosen
            )
        return chosen
    one, many = TYPES[source.dtype], code.types[source.dtype]
    first = code.first(place)
    alike = code.splat(_element(code, source.pointer, source.dtype, first), source.dtype)
    if place.is_uniform:
        return alike
    # Lanes often read the same place all the same, and a gather is slow.
    before, apart, end = (code.new_name() for _ in range(3))
    code.jump(before)
    code.begin(before)
    code.branch(code.any(binary("ne", code, place, code.splat(first, INDEX))), apart, end)
    code.begin(apart)
    found = "poison"
    for lane in range(code.lanes):  # faster than the processor's own gather
        index = code.do(f"extractelement {place}, i32 {lane}")
        number = _element(code, source.pointer, source.dtype, index)
        found = code.do(f"insertelement {many} {found}, {one} {number}, i32 {lane}")
    code.jump(end)
    code.begin(end)
    return code.vector(f"phi {many} [{alike.name}, {before}], [{found}, {apart}]", source.dtype)


def _put(code: Code, target: Memory, row: Vector, is_inside: Vector, item: np.ndarray) -> None:
    """Set each lane's row in place, where it has one."""
    some, together, apart, end = (code.new_name() for _ in range(4))
    rows = f"[{item.size} x {TYPES[target.dtype]}], ptr {target.pointer}"
    code.branch(code.any(is_inside), some, end)
    code.begin(some)
    with code.scope():
        first = code.first(row)
        in_turn = binary("add", code, code.splat(first, INDEX), code.lane_numbers(INDEX))
        code.branch(code.any(binary("ne", code, row, in_turn)), apart, together)

    # Rows that follow each other are one long vector.
    code.begin(together)
    one = TYPES[target.dtype]
    kind, whole = f"<{code.lanes * item.size} x {one}>", "poison"
    for n, (lane, x) in enumerate(itertools.product(range(code.lanes), item.flat)):
        number = code.do(f"extractelement {x}, i32 {lane}")
        whole = code.do(f"insertelement {kind} {whole}, {one} {number}, i32 {n}")
    code.store(f"{kind} {whole}", code.do(f"getelementptr {rows}, i64 {first}") + ", align 1")
    code.jump(end)

    # Otherwise few lanes may have one, so a loop goes through the bits that are set for those.
    code.begin(apart)
    held = [(x, code.reserve(x.type)) for x in (row, *item.flat)]
    for x, pointer in held:
        code.store(x, pointer)
    bits = code.do(f"bitcast {is_inside} to i{code.lanes}")
    bits, rest = code.do(f"zext i{code.lanes} {bits} to i64"), code.new_name()
    code.jump(loop := code.new_name())
    code.begin(loop)
    left = code.do(f"phi i64 [{bits}, {apart}], [{rest}, {loop}]")
    lowest = code.do(f"call i64 @llvm.cttz.i64(i64 {left}, i1 true)")
    own_row, *numbers = (_element(code, pointer, x.dtype, lowest) for x, pointer in held)
    for n, number in enumerate(numbers):
        code.store(f"{one} {number}", code.do(f"getelementptr {rows}, i64 {own_row}, i64 {n}"))
    code.lines.append(f"{rest} = and i64 {left}, {code.do(f'sub i64 {left}, 1')}")
    code.branch(code.do(f"icmp eq i64 {rest}, 0"), end, loop)
    code.begin(end)


def _element(code: Code, array: str, dtype: np.dtype, index: str) -> str:
    """One scalar from memory."""
    pointer = code.do(f"getelementptr {TYPES[dtype]}, ptr {array}, i64 {index}")
    return code.do(f"load {TYPES[dtype]}, ptr {pointer}")


class _Windows(NamedTuple):
    """The elements that an indexed operation touches, laid out as what it reads or writes."""

    places: np.ndarray
    """In the flattened array. A window that would stick out has been moved inside."""
    are_inside: np.ndarray
    """Whether it lay inside to begin with."""


def _windows(
    code: Code,
    shape: Sequence[int],
    sizes: Sequence[int],
    starts: np.ndarray,
    axes: lax.GatherDimensionNumbers,
) -> _Windows:
    """Windows of these sizes in an array of this shape, as `lax.gather` describes them."""
    if axes.operand_batching_dims:
        raise NotImplementedError
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    offsets = np.tensordot(strides, np.indices(sizes), 1).squeeze(axes.collapsed_slice_dims)
    number = functools.partial(code.constant, dtype=INDEX)
    places = np.empty((*starts.shape[:-1], *offsets.shape), object)
    are_inside = np.empty_like(places)
    for window in np.ndindex(starts.shape[:-1]):
        first, is_inside = number(0), code.constant(True, BOOL)
        for axis, start in zip(axes.start_index_map, starts[window], strict=True):
            start, last = convert(code, start, INDEX), number(shape[axis] - sizes[axis])
            moved = extreme("lt", code, extreme("gt", code, start, number(0)), last)
            is_inside = binary("and", code, is_inside, binary("eq", code, moved, start))
            first = binary("add", code, first, binary("mul", code, moved, number(strides[axis])))
        are_inside[window] = is_inside
        for within, offset in np.ndenumerate(offsets):
            places[window + within] = binary("add", code, first, number(offset))
    own = range(starts.ndim - 1, places.ndim)
    return _Windows(*(np.moveaxis(x, own, axes.offset_dims) for x in (places, are_inside)))


def _one_window(rank: int) -> lax.GatherDimensionNumbers:
    return lax.GatherDimensionNumbers(tuple(range(rank)), (), tuple(range(rank)))


def gather(code: Code, operation: JaxprEqn, source: Value, *starts: Value) -> Value:
    """`gather` and `dynamic_slice`."""
    settings, shape = operation.params, operation.invars[0].aval.shape
    if isinstance(source, Memory) and source.is_argument:
        return np.full(1, take(code, source, convert(code, starts[0], INDEX)))
    is_slice = operation.primitive.name == "dynamic_slice"
    axes = _one_window(len(shape)) if is_slice else settings["dimension_numbers"]
    indices = np.array(starts if is_slice else starts[0], object)
    places, are_inside = _windows(code, shape, settings["slice_sizes"], indices, axes)
    found = each(functools.partial(take, code, source), places)
    if settings.get("mode") != lax.GatherScatterMode.FILL_OR_DROP:
        return found
    filling = code.constant(settings["fill_value"], found.flat[0].dtype)
    return each(functools.partial(select, code), are_inside, found, filling)


def scatter(code: Code, operation: JaxprEqn, target: Value, *given: Value) -> Value:
    """`scatter` and its kin, and `dynamic_update_slice`."""
    settings, shape = operation.params, operation.invars[0].aval.shape
    if isinstance(target, Memory):
        row = given[0].item()
        _put(code, target, row, binary("lt", code, row, code.constant(shape[0], INDEX)), given[1])
        return target
    if operation.primitive.name == "dynamic_update_slice":
        items, starts = np.asarray(given[0], object), np.array(given[1:], object)
        axes, sizes = _one_window(len(shape)), list(items.shape)
    else:
        starts, items = (np.asarray(x, object) for x in given)
        axes = lax.GatherDimensionNumbers(*settings["dimension_numbers"])
        sizes = [items.shape[axis] for axis in axes.offset_dims]
        for axis in axes.collapsed_slice_dims:
            sizes.insert(axis, 1)
    places, are_inside = _windows(code, shape, sizes, starts, axes)
    if operation.primitive.name == "scatter" and settings["update_jaxpr"]:
        raise NotImplementedError  # it applies a function
    combine = RULES.get(operation.primitive.name.partition("-")[2], lambda code, old, new: new)
    drops = settings.get("mode", lax.GatherScatterMode.CLIP) != lax.GatherScatterMode.CLIP
    flat = target.flatten()
    for place, is_inside, item in zip(places.flat, are_inside.flat, items.flat, strict=True):
        for n, old in enumerate(flat):
            new = combine(code, old, item)
            new = select(code, is_inside, new, old) if drops else new
            flat[n] = select(code, binary("eq", code, place, code.constant(n, INDEX)), new, old)
    return flat.reshape(shape)
