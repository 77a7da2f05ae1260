"""What a tolerance asks of one step: the size of an error, and the length of the next step."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..model.parameters import Params
from ..model.types import Real
from .exits import same_place
from .problem import fastest_rate, money_scale
from .regimes import State

_OUTBREAK_PEAK = 0.25
"""About the share of trees infested at which an outbreak stops growing."""
_FEW_HEALTHY, _FEWEST_HEALTHY = 0.02, 0.002
"""Beliefs rest on ratios of shares, so between these a healthy share's error is relative."""
_SAFETY, _LEAST_FACTOR, _GREATEST_FACTOR = 0.8, 0.2, 5.0
"""The usual limits on the next step: Hairer, Nørsett & Wanner, Solving Ordinary Differential
Equations I, II.4."""
_DERIVATIVE_ERROR, _LEAST_DERIVATIVE = 3.0, 0.01
"""A step's relative error in a derivative, as a multiple of its error in a share of trees; and the
size below which a derivative is judged as if it had that size."""
_DERIVATIVE_OVERSHOOT = 0.02
"""A factor on the overshoot. At the usual tolerance it leaves an error of 0.02% in the shift of a
switch."""
_USUAL_TOLERANCE, _USUAL_SHARE = 1e-4, 1.5
"""A step's estimate may exceed this tolerance, since it is of the fourth-order answer and we keep
the fifth-order one. Against a reference, 99% of trajectories then err by under half of it."""
_LEAST_INSTANT = 3e-10
"""At the pest's pace. In a briefer step the forest's motion is lost in rounding."""
_FOR_DERIVATIVES = 0.25
"""A factor on the tolerance: at a kink in the subsidy a derivative loses an order, and the estimate
of its error is weak."""
_FOR_INSTANTS = 1e-3
"""A factor on the tolerance: a ramp turns a small error in the forest into a large one in
treatment."""


def allowed_error(tolerance: float, instants: bool, derivatives: bool) -> float:
    """The error that one step may make.

    Errors add up over the steps, whose number goes with this error's power −1/5. So below the usual
    tolerance it must fall faster than the tolerance does. Above it, long steps make the estimates
    less sure, so it rises more slowly.
    """
    tolerance *= _FOR_INSTANTS if instants else _FOR_DERIVATIVES if derivatives else 1
    ratio = tolerance / _USUAL_TOLERANCE
    return _USUAL_SHARE * tolerance * min(ratio, 1 / ratio) ** (1 / 5)


class Accuracy(NamedTuple):
    """How closely a lane must be solved."""

    params: Params
    allowed: Real
    """The error of one step, in a share of trees."""
    years: Real
    """The length of the run."""
    overshoot: Real
    """The share of a step by which it may pass a switch."""
    bends: Real
    """The marks of a rule that may change between two looks: one, or for a derivative none."""

    @classmethod
    def of(
        cls, params: Params, allowed: Real, years: Real, derivatives: bool = False
    ) -> "Accuracy":
        """The harm of an overshoot goes with its square; but to a derivative, with its size."""
        overshoot = jnp.sqrt(_for_switches(allowed)) * (_DERIVATIVE_OVERSHOOT if derivatives else 1)
        return cls(params, allowed, years, overshoot, bends=0 * allowed + (not derivatives))

    @property
    def resolution(self) -> Real:
        """The distance, in shares of trees, to which a rule's landmarks are placed."""
        return jnp.maximum(_for_switches(self.allowed) ** 2, same_place(self.allowed))

    @property
    def instant(self) -> Real:
        """A time so short that nothing within it can do more harm than one step may."""
        harm = jnp.maximum(_for_switches(self.allowed), _LEAST_INSTANT)
        return harm / jnp.maximum(fastest_rate(self.params), 1 / self.years)

    def scale(self, y: State, time: Real) -> State:
        """For each unknown, the error that does as much harm as an error of 1 in a share of trees.

        An error in the infested share grows with the outbreak, until that peaks or the run ends.
        It cannot grow faster than the pest does where trees are cured or die most slowly.
        """
        p = self.params
        removal = p.mortality_rate + p.cure_efficacy * jnp.minimum(
            p.recovery_rate - p.mortality_rate, 0
        )
        growth = jnp.maximum(p.spread_rate * y.trees.healthy - removal, 0)
        by_the_end = jnp.exp(-growth * (self.years - time)) + jnp.finfo(growth.dtype).tiny ** 0.5
        infested = jnp.minimum(
            jnp.maximum(y.trees.infested * (1 / _OUTBREAK_PEAK), by_the_end), 1.0
        )
        healthy = jnp.clip(y.trees.healthy, _FEWEST_HEALTHY, _FEW_HEALTHY) * (1 / _FEW_HEALTHY)
        trees = jax.tree.map(lambda _: 1.0, y.trees)._replace(healthy=healthy, infested=infested)
        money = jax.tree.map(lambda _: money_scale(p, self.years), y.money)
        return State(trees, trees, None if y.time is None else self.years, money)

    def error(self, scale: State, estimates: Sequence[State]) -> Real:
        """The largest of these estimates, as a share of what is allowed."""
        return _size(scale, estimates) / self.allowed

    def derivative_error(self, scale: State, estimates: Sequence[State], slope: State) -> Real:
        """The same for a derivative, which is judged against its own size."""
        size = _size(scale, [slope]) + _LEAST_DERIVATIVE
        return self.error(scale, estimates) / (_DERIVATIVE_ERROR * size)


def _for_switches(allowed: Real) -> Real:
    """A switch is never placed more loosely than usual: one that is passed over can change all."""
    return jnp.minimum(allowed, _USUAL_TOLERANCE)


def _size(scale: State, changes: Sequence[State]) -> Real:
    """The largest part of any of these, against its scale; or infinity, for a NaN."""
    weights = [1 / x for x in jax.tree.leaves(scale)]
    parts = [
        jnp.abs(x) * w for y in changes for x, w in zip(jax.tree.leaves(y), weights, strict=True)
    ]
    return jnp.where(sum(parts) < jnp.inf, functools.reduce(jnp.maximum, parts), jnp.inf)


def step_factor(error: Real) -> Real:
    """The next step's length, as a multiple of that of a step with this error.

    The error goes with the step's fifth power, or less on a stiff ramp. We take the fourth root,
    which unlike a general power is vectorised.
    """
    factor = _SAFETY / jnp.sqrt(jnp.sqrt(jnp.clip(error, 1e-10, 1e10)))  # no 0 or infinity
    return jnp.clip(factor, _LEAST_FACTOR, _GREATEST_FACTOR)
