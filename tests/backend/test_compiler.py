"""The compiler on its own, against `jax.vmap`. Nothing here knows of forests."""

import itertools
import random

import equinox
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxforest.backend import Backend, Call, cpu, each_task, run_lanes
from jaxforest.backend.compiler import Machine, arithmetic, arrays, expansions
from jaxforest.backend.tracing import traced

pytestmark = pytest.mark.usefixtures("x64")
INF, NAN = np.inf, np.nan
ORDINARY = [0.0, -0.0, 1e-9, -0.3, 0.5, 1.0, -1.0, 1.5, 2.0, 2.5, -3.0, 7.0, 63.0, 200.0, -700.0]
SPECIAL = [*ORDINARY, 709.7, 800.0, 3e9, -1e30, 1e300, INF, -INF, NAN]
PAIRS = np.array(list(itertools.product(SPECIAL, SPECIAL))).T
MILD = np.random.default_rng(0).uniform(-2, 2, (2, 37))
KINDS = ["float64", "float32", "int64", "int32", "int8", "uint32", "uint64", "bool"]


@pytest.fixture
def callbacks(monkeypatch):
    """The calls back to JAX in each program that is compiled."""
    found, translate = [], cpu.translate

    def counted(*given):
        text, calls = translate(*given)
        found.extend(calls)
        return text, calls

    monkeypatch.setattr(cpu, "translate", counted)
    return found


def as_numbers(tree):
    leaves = map(jnp.asarray, jax.tree.leaves(tree))
    return [x.astype(np.int8) if x.dtype == bool else x for x in leaves]


def each_row(function, work, results):
    def do(task, row, results):
        found = enumerate(as_numbers(function(*task)))
        return work.write(results, row, {str(n): list(x.ravel()) for n, x in found})

    return each_task(work, results, do)


def compiled(function, columns, like):
    results = {str(n): np.empty((len(x), 1, x[0].size), x.dtype) for n, x in enumerate(like)}
    run_lanes(Backend(), Call(each_row, function, list(columns), results, np.arange(len(like[0]))))
    return [found.reshape(x.shape) for found, x in zip(results.values(), like, strict=True)]


def assert_as_vmap(function, columns, rounding=8):
    expected = jax.jit(jax.vmap(lambda *x: as_numbers(function(*x))))(*columns)
    for n, (found, right) in enumerate(
        zip(compiled(function, columns, expected), expected, strict=True)
    ):
        if found.dtype.kind == "f":
            limits = np.finfo(found.dtype)  # XLA takes what is below `tiny` for 0
            close = {"rtol": rounding * limits.eps, "atol": 4 * limits.tiny}
            if rounding > 8:
                close["atol"] = close["rtol"]
            np.testing.assert_allclose(found, right, **close, err_msg=f"result {n}")
        else:
            np.testing.assert_array_equal(found, right, err_msg=f"result {n}")


FLOATS, NUMBERS, BITS, WHOLE = KINDS[:2], KINDS[:-1], KINDS[2:], KINDS[2:-1]
SIGNED = KINDS[:5]


def named(names, kinds, count):
    def of(function):
        return lambda *x: function(*x[:count])

    return {name: (of(getattr(lax, name)), kinds) for name in names.split()}


ELEMENTWISE = {
    **named("add sub mul", NUMBERS, 2),
    **named("max min eq ne lt le gt ge", KINDS, 2),
    **named("div rem pow atan2", FLOATS, 2),
    **named("neg abs", SIGNED, 1),
    **named("sign square", NUMBERS, 1),
    **named("sqrt rsqrt floor ceil is_finite exp expm1 tanh logistic", FLOATS, 1),
    **named("log log1p erf erfc sin cos tan asin acos atan asinh acosh", FLOATS, 1),
    "and": (lax.bitwise_and, BITS),
    "or": (lax.bitwise_or, BITS),
    "xor": (lax.bitwise_xor, BITS),
    "not": (lambda x, _: ~x, BITS),
    "log2": (lambda x, _: jnp.log2(x), FLOATS),
    "round": (lambda x, _: (lax.round(x), jnp.rint(x)), FLOATS),
    "clamp": (lambda x, y: (jnp.clip(x, 0, 2), lax.clamp(x, y, x + 1)), NUMBERS),
    "integer_pow": (lambda x, _: [lax.integer_pow(x, n) for n in (0, 1, 2, 5, -1, -3)], FLOATS),
    "convert_element_type": (lambda x, _: [x.astype(kind) for kind in KINDS], KINDS),
    "bitcast_convert_type": (lambda x, _: x.view(f"u{x.dtype.itemsize}"), WHOLE),
    "select_n": (lambda x, y: lax.select_n(jnp.int32(x > y) + (x == y) * 2, x, y, x * y), NUMBERS),
    "by a known number": (lambda x, _: (x // 3, x % 7, x << 3, x >> 2, x * 1, x - 0), WHOLE),
    "shift_right_logical": (lambda x, _: lax.shift_right_logical(x, jnp.ones_like(x)), WHOLE),
}


@pytest.mark.parametrize("name", ELEMENTWISE)
def test_each_operation_with_nan_infinities_and_integers(name, callbacks):
    operation, kinds = ELEMENTWISE[name]
    assert_as_vmap(lambda x, y: [operation(x.astype(k), y.astype(k)) for k in kinds], PAIRS)
    assert not callbacks


COARSE = ["sinh", "cosh", "atanh", "cbrt", "exp2"]


@pytest.mark.parametrize("name", COARSE)
def test_operations_that_xla_itself_rounds_coarsely(name, callbacks):
    x = np.array(SPECIAL)
    with np.errstate(all="ignore"):
        right = getattr(np, name)(x)
    np.testing.assert_allclose(*compiled(getattr(lax, name), [x], [right]), right, rtol=2e-13)
    assert not callbacks


@pytest.mark.parametrize("name", ["exp", "expm1", "tanh"])
def test_our_own_series_are_exact_to_rounding(name):
    x = np.concatenate([np.linspace(-707, 709.7, 9001), np.geomspace(1e-200, 3, 999)])
    x = np.append(x, -x[-999:])
    right = getattr(np, name)(x)
    np.testing.assert_array_max_ulp(*compiled(getattr(lax, name), [x], [right]), right, 4)


def test_constants_are_folded_as_they_would_be_computed(callbacks):
    def of_constants(x, y):
        pairs = [(2.5, -3.0), (NAN, 1.0), (-INF, 0.0), (1e30, 7.0)]
        return [
            operation(*(jnp.asarray(z).astype(kinds[-1]) for z in pair))
            for operation, kinds in map(ELEMENTWISE.get, ["add", "max", "lt", "neg", "not", "div"])
            for pair in pairs
        ], x + y

    assert_as_vmap(of_constants, MILD)
    assert not callbacks


def matrix(x, y):
    return jnp.array([[x, y, x * y], [1.0, x - y, -x]])


def place(x):
    """From −4 to 4, so that it often lies outside."""
    return (2 * x).astype(int)


TABLE = np.linspace(-1, 1, 200) ** 3
STRUCTURED = {
    "moves": lambda x, y: (
        (m := matrix(x, y)).T.reshape(2, 3)[::-1, ::2],
        jnp.concatenate([m, m + 1], 1)[:, 1:5],
        jnp.split(m, [1], 1),
        jnp.stack(jnp.unstack(m, axis=1)),
        jnp.tile(m, (2, 1))[None].squeeze(0),
        jnp.broadcast_to(m[:, None], (2, 4, 3)),
        lax.pad(m, y, [(1, -1, 2), (-1, 2, 0)]),
        lax.reshape(m, (3, 2), (1, 0)),
        jnp.roll(m, 1, 1) + jnp.arange(3) + jnp.eye(2, 3),
    ),
    "reductions": lambda x, y: [
        f(matrix(x, y), axis)
        for f in (jnp.sum, jnp.prod, jnp.max, jnp.min, jnp.any, jnp.all, jnp.argmax, jnp.argmin)
        for axis in (None, 0, 1)
    ],
    "running totals": lambda x, y: [
        f(matrix(x, y), 1, reverse)
        for f in (lax.cumsum, lax.cumprod, lax.cummax, lax.cummin)
        for reverse in (False, True)
    ],
    "products": lambda x, y: (
        (m := matrix(x, y)) @ m.T,
        m[0] @ m[1],
        jnp.outer(m[0], m[1]),
        jnp.polyval(m[0], m[1]),
        jnp.einsum("bi,bj->bij", m, m),
        jnp.einsum("ij,ij", m, m),
        jnp.arange(2) @ m,
        TABLE.reshape(100, 2) @ m[:, 0],
    ),
    "reading at an index": lambda x, y: (
        (m := matrix(x, y))[place(x), place(y)],
        m[:, place(y)],
        m[:, jnp.array([2, 0, place(x)])],
        jnp.take(m, place(m[0]), axis=1),
        m.at[place(y)].get(mode="fill", fill_value=7.0),
        lax.dynamic_slice(m, (place(x), place(y)), (1, 2)),
        jnp.array([True, False, True])[place(x)],
    ),
    "writing at an index": lambda x, y: (
        (m := matrix(x, y)).at[0, 1].set(5.0),
        m.at[place(x)].set(y),
        m.at[:, place(y)].add(x, mode="clip"),
        m.at[0, place(m[1])].add(1.0),
        m.at[place(x), place(y)].max(0.0),
        lax.dynamic_update_slice(m, m[:1, :2] + 9, (place(x), place(y))),
    ),
    "tables": lambda x, y: (
        jnp.interp(x, np.linspace(-1, 1, 200), TABLE),
        jnp.interp(y, jnp.linspace(-1, 1, 100), jnp.linspace(0, 1, 100) ** 2),
        jnp.interp(x, jnp.array([-1, 0, 1 + y * y]), matrix(x, y)[0]),
        jnp.searchsorted(TABLE, matrix(x, y)),
        jnp.asarray(TABLE).reshape(20, 10)[place(x)],
    ),
    "branches": lambda x, y: (
        lax.cond(x > y, lambda: matrix(x, y), lambda: matrix(y, x)),
        lax.switch(place(x), [jnp.sin, jnp.negative, jnp.square], y),
        lax.platform_dependent(x, cpu=jnp.cos, default=jnp.sin),
    ),
    "loops": lambda x, y: (
        lax.while_loop(lambda z: z[0] < 40, lambda z: (1.5 * z[0] + 1, z[1] + 1), (x * x, 0)),
        lax.fori_loop(0, 1000, lambda n, z: z / 2 + y * n, x),
        lax.fori_loop(0, place(x), lambda n, z: z * y, matrix(x, y)),
        lax.scan(lambda z, row: (z + row.sum(), z * row), x, matrix(x, y).T, reverse=True),
    ),
    "calls and derivatives": lambda x, y: (
        jax.checkpoint(jnp.sin)(x),
        jax.nn.softmax(jax.nn.relu(matrix(x, y))),
        jax.jvp(lambda z: jnp.tanh(z) * jax.nn.softplus(z) + lax.stop_gradient(z), [x], [y]),
        jax.grad(lambda z: jax.nn.sigmoid(z * y) * z)(x),
    ),
}
DELEGATED = {
    "sorting": lambda x, y: (jnp.sort(matrix(x, y)), jnp.argsort(matrix(x, y)[0] > 0)),
    "linear algebra": lambda x, y: jnp.linalg.solve(
        9 * jnp.eye(2) + matrix(x, y)[:, :2], jnp.ones(2)
    ),
    "large arrays": lambda x, y: (
        jnp.exp(-((TABLE - x) ** 2)) @ (TABLE * y),
        (TABLE * x)[place(y)],
    ),
    "a large product": lambda x, y: np.arange(3600.0).reshape(60, 60) @ (TABLE[:60] * x),
    "a large carry": lambda x, y: lax.fori_loop(0, 3, lambda _, z: z * y + 1, TABLE * x).sum(),
    "a large branch": lambda x, y: lax.cond(x > 0, lambda: TABLE * y, lambda: TABLE + x).max(),
    "a long scan": lambda x, y: lax.scan(lambda z, t: (z * y / 2 + t, z), x, TABLE)[1].sum(),
    "other types": lambda x, y: (abs(jnp.fft.fft(matrix(x, y))), x.astype(jnp.float16) > 1),
    "no elements": lambda x, y: (jnp.zeros(0) + x).sum() + y,
    "random numbers": lambda x, y: jax.random.normal(jax.random.key(place(x)), (2,)),
    "whole quotients": lambda x, y: (place(x) // place(y), place(x) % place(y), 1 << place(x)),
    "special functions": lambda x, y: (lax.lgamma(x), lax.erf_inv(y), lax.nextafter(x, y)),
    "a function applied": lambda x, y: matrix(x, y).at[place(x)].apply(jnp.sin),
    "callbacks": lambda x, y: jax.pure_callback(
        np.cbrt, jax.ShapeDtypeStruct((), np.float32), jnp.float32(x), vmap_method="sequential"
    ),
}


@pytest.mark.parametrize("name", STRUCTURED)
def test_small_arrays_tables_and_control_flow(name, callbacks):
    assert_as_vmap(STRUCTURED[name], MILD, rounding=100)
    assert not callbacks


@pytest.mark.parametrize("name", ["moves", "reductions", "running totals", "tables", "branches"])
def test_they_keep_nan_and_infinities(name):
    values = [0.0, 0.5, -2.0, INF, -INF, NAN]
    assert_as_vmap(STRUCTURED[name], np.array(list(itertools.product(values, values))).T, 100)


@pytest.mark.parametrize("name", DELEGATED)
def test_what_has_no_rule_is_left_to_jax(name, callbacks):
    assert_as_vmap(DELEGATED[name], MILD, rounding=1000)
    assert callbacks


def test_a_mutable_array_is_left_to_jax_with_the_call_that_makes_it():
    @jax.jit
    def twice(x, y):
        total = jax.new_ref(x)
        total[...] += y
        return 2 * total[...]

    np.testing.assert_allclose(*compiled(twice, MILD, [MILD[0]]), 2 * MILD.sum(0))


def test_a_callback_sees_each_lane_and_its_error_reaches_the_caller():
    seen = []

    def fails(x):
        if x > 1.5:
            raise ValueError("too large")
        seen.append(float(x))

    def function(x):
        jax.debug.callback(fails, x)
        return x

    compiled(function, [x := np.linspace(0, 1, 20)], [x])
    assert set(seen) == set(x)
    with pytest.raises(Exception, match="too large"):
        compiled(function, [2 * x], [x])


def test_a_branch_that_no_lane_takes_is_not_run():
    def checked(x):
        return equinox.error_if(x, x > 1.5, "too large")

    np.testing.assert_array_equal(*compiled(checked, [x := np.linspace(0, 1, 20)], [x]), x)
    with pytest.raises(Exception, match="too large"):
        compiled(checked, [2 * x], [x])


def test_every_rule_is_tested():
    def names(jaxpr):
        for operation in jaxpr.eqns:
            yield operation.primitive.name
            for inner in jax.tree.leaves(operation.params):
                yield from names(inner) if hasattr(inner, "eqns") else ()

    def everything(x, y):
        cases = [f(x.astype(k), y.astype(k)) for f, kinds in ELEMENTWISE.values() for k in kinds]
        return cases, [f(x, y) for f in STRUCTURED.values()]

    seen = {*names(traced(everything, 1.0, 1.0))}
    rules = {*arithmetic.RULES, *arrays.RULES, *arrays.MOVES, *expansions.EXPANSIONS}
    newer = {"stack", "unstack", "tile", "one_minus_square", "lt_to", "log2", "polynomial"}
    assert rules - seen <= {*COARSE, *newer}  # which of these JAX uses depends on its version


def random_program(seed, length=60):
    """Values of three kinds, each made from earlier ones. Rounding cannot turn its comparisons."""

    def program(x, y):
        rng = random.Random(seed)
        reals, wholes, flags = [x, y], [place(x), place(y)], [x > y]

        def real():
            return rng.choice([*reals[-8:], jnp.asarray(rng.choice([0.0, 1.0, -0.7]))])

        def whole():
            return rng.choice([*wholes[-5:], jnp.asarray(rng.choice([0, 1, 3]))])

        def flag():
            return rng.choice(flags[-4:])

        def loop(count, first, factor):
            return lax.fori_loop(0, count % 4, lambda n, z: jnp.tanh(z * factor + n), first)

        def branch(condition, a, b):
            return lax.cond(condition, lambda: jnp.sin(a), lambda: loop(5, a, b))

        makers = [
            (reals, lambda: (real() + real()) / 2),
            (reals, lambda: jnp.tanh(real() * real() - real())),
            (reals, lambda: real() / (1 + real() ** 2)),
            (reals, lambda: jnp.exp(-abs(real())) - jnp.sqrt(1 + abs(real()))),
            (reals, lambda: jnp.where(flag(), real(), jnp.minimum(real(), whole() % 3))),
            (
                reals,
                lambda: (
                    jnp.stack([real(), real(), real()]).at[whole() % 4].set(1.0).cumsum()[whole()]
                    / 3
                ),
            ),
            (reals, lambda: jnp.sort(jnp.stack([real(), real()]))[0]),
            (reals, lambda: loop(whole(), real(), real())),
            (reals, lambda: branch(flag(), real(), real())),
            (wholes, lambda: whole() * whole() - whole() + flag()),
            (wholes, lambda: jnp.maximum(whole() // 3, whole() ^ whole())),
            (flags, lambda: (whole() < whole()) ^ flag()),
            (flags, lambda: (x * rng.uniform(-2, 2) >= y) | (~flag() & flag())),
        ]
        for kind, make in rng.choices(makers, k=length):
            kind.append(make())
        return reals, wholes, flags

    return program


@pytest.mark.parametrize("seed", range(12))
def test_random_programs(seed):
    assert_as_vmap(random_program(seed), MILD, rounding=1e4)


@pytest.mark.parametrize("lanes", [4, 8])
def test_a_processor_with_no_wide_vectors_gives_the_same(lanes, monkeypatch):
    plain = Machine.here()._replace(name="generic", features="")
    monkeypatch.setattr(Machine, "here", lambda: plain)
    monkeypatch.setattr(Machine, "lanes", lanes)
    for function in (*STRUCTURED.values(), random_program(99)):
        assert_as_vmap(lambda x, y, function=function: function(x, y), MILD, rounding=1e4)
