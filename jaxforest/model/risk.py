"""The risks that a tree runs and poses, and what treatment changes: μ, λ, k and l."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from .assessment import accuracy, posterior
from .parameters import Params
from .types import Health, Real, Shares, dot, each

_NEAR, _TOUCHING = 0.1, 1e-4
"""Gaps below which a series takes over from a quotient, for a value and for a slope."""


class Course(NamedTuple):
    """How the pest runs in a treated or an untreated tree, whatever the state of the forest."""

    exposure: Real
    """β(1 − εₕ)τ*, with both ε = 0 here and below if the tree is untreated."""
    decline: Real
    """γ(1 − εᵢ)τ*"""
    survival: Real
    """exp(−decline): the chance that an infested tree outlives τ*."""
    offspring: Real
    """β / (γ(1 − εᵢ) + αεᵢ): the trees that an infested tree infests in a healthy forest."""


class Risk(NamedTuple):
    """By true state: μ, the chance of dying within τ*, and λ, the other trees infested."""

    direct: Shares
    spillover: Shares


class Effect(NamedTuple):
    """What treating a tree of one assessment saves: k of itself, and l (weighted) of others."""

    direct: Real
    spillover: Real


class Town(NamedTuple):
    """The parameters, with what follows from them alone, so that a loop computes it once."""

    params: Params
    accuracy: Health[Shares]
    untreated: Course
    treated: Course


def prepare(params: Params) -> Town:
    """Work out all that does not depend on the state of the forest."""

    def course(protection: Real, cure: Real) -> Course:
        mortality = params.mortality_rate * (1 - cure)
        decline = mortality * params.treatment_years
        return Course(
            exposure=params.spread_rate * (1 - protection) * params.treatment_years,
            decline=decline,
            survival=jnp.exp(-decline),
            offspring=params.spread_rate / (mortality + params.recovery_rate * cure),
        )

    treated = course(params.protection_efficacy, params.cure_efficacy)
    return Town(params, accuracy(params), course(0.0, 0.0), treated)


def risk(course: Course, state: Shares) -> Risk:
    """μ and λ of a tree that takes this course in a forest in this state."""
    infested, dead = _progression(course.exposure * state.infested, course.decline, course.survival)
    offspring = course.offspring * state.healthy
    return Risk(
        direct=Health(dead, 1 - course.survival, 1),
        spillover=Health(infested * offspring, offspring, 0),
    )


def effects(town: Town, state: Shares) -> Health[Effect]:
    """k and l for each assessment: the fall in each risk, averaged over the posterior."""
    untreated, treated = risk(town.untreated, state), risk(town.treated, state)
    direct = each(lambda u, t: u - t, untreated.direct, treated.direct)
    weight = town.params.spillover_weight
    spillover = [
        weight * (u - t)
        for u, t in zip(untreated.spillover[:2], treated.spillover[:2], strict=True)
    ]

    def effect(likelihood: Shares) -> Effect:
        belief = posterior(likelihood, state)
        return Effect(dot(belief, direct), dot(belief[:2], spillover))

    return each(effect, town.accuracy)


@jax.custom_jvp
def _progression(x: Real, y: Real, exp_y: Real) -> tuple[Real, Real]:
    """The chances that a healthy tree is infested, and that it dies, within unit time.

    It is infested at rate x and then dies at rate y; `exp_y` is e⁻ʸ.
    """
    infested = -jnp.expm1(-x)
    return infested, infested - x * _mean_decay(x, jnp.exp(-x), y, exp_y)


@functools.partial(_progression.defjvp, symbolic_zeros=True)
def _progression_jvp(
    primals: tuple[Real, Real, Real], tangents: tuple[Real, Real, Real]
) -> tuple[tuple[Real, Real], tuple[Real, Real]]:
    """Its slopes in closed form, which cost the solver less than differentiating the series."""
    x, y, exp_y = primals
    exp_x, gap = jnp.exp(-x), y - x
    excess = (exp_x - _mean_decay(x, exp_x, y, exp_y)) * _per(gap)
    bend = jnp.where(jnp.abs(gap) < _TOUCHING, exp_y * (1 / 2 + gap * (1 / 3)), excess)
    dx, dy = (0.0 if isinstance(t, SymbolicZero) else t for t in tangents[:2])
    d_dead = y * bend * dx
    if not isinstance(tangents[1], SymbolicZero):
        d_dead += x * (_mean_decay(x, exp_x, y, exp_y) - bend) * dy
    return _progression(*primals), (exp_x * dx, d_dead)


def _mean_decay(x: Real, exp_x: Real, y: Real, exp_y: Real) -> Real:
    """(e⁻ʸ − e⁻ˣ)/(x − y), given both exponentials. A series takes over around the 0/0."""
    gap = y - x
    return jnp.where(jnp.abs(gap) < _NEAR, exp_y * _series(gap), (exp_x - exp_y) * _per(gap))


def _per(gap: Real) -> Real:
    """1/gap, or 1 where the gap is so small that a series is used in its place."""
    return 1 / jnp.where(jnp.abs(gap) < _TOUCHING, 1.0, gap)


def _series(z: Real) -> Real:
    """(eᶻ − 1)/z, to rounding where |z| is below `_NEAR`."""
    series: Real = 1 / math.factorial(9)
    for order in range(8, 0, -1):
        series = series * z + 1 / math.factorial(order)
    return series
