"""The six-compartment epidemic."""

from typing import NamedTuple

from .assessment import prevalence
from .parameters import Params
from .risk import Town
from .types import Forest, Health, Owners, Real, Shares, dot, each, greater, lesser


class Transitions(NamedTuple):
    """The annual flows among one owner's trees."""

    infestation: Real
    """From healthy to infested, less the recoveries."""
    death: Real
    """From infested to dying."""


def initial_forest(params: Params) -> Forest:
    """The state at time 0.

    With a public share s, public trees start at share + (1 − s)·gap, and private trees at
    share − s·gap. A gap that rounding has made too wide is narrowed, so that no share is negative.
    """
    s = params.public_share
    gaps = Health(-params.infested_gap - params.dying_gap, params.infested_gap, params.dying_gap)

    def by_owner(share: Real, gap: Real) -> Owners[Real]:
        public, private = s * share, (1 - s) * share
        moved = lesser(greater(s * (1 - s) * gap, -public), private)
        return Owners(public + moved, private - moved)

    states = each(by_owner, prevalence(params), gaps)
    return Owners(each(lambda x: x.public, states), each(lambda x: x.private, states))


def whole(forest: Forest) -> Shares:
    """Both owners' trees together."""
    return each(lambda public, private: public + private, *forest)


def coverage(treated: Shares, town: Town) -> Shares:
    """The chance of treatment by true state, from the chance by assessment."""
    return each(lambda *chances: dot(chances, treated), *town.accuracy)


def transitions(trees: Shares, infested: Real, covered: Shares, params: Params) -> Transitions:
    """The flows among `trees`, when a share `infested` of the whole forest spreads the pest."""
    spread = params.spread_rate * (1 - params.protection_efficacy * covered.healthy)
    cured = params.cure_efficacy * covered.infested
    return Transitions(
        infestation=spread * trees.healthy * infested
        - params.recovery_rate * cured * trees.infested,
        death=params.mortality_rate * (1 - cured) * trees.infested,
    )


def flow(forest: Forest, covered: Owners[Shares], params: Params) -> Forest:
    """The rate of change of each compartment, given each owner's `coverage`."""
    infested = forest.public.infested + forest.private.infested

    def change(trees: Shares, chances: Shares) -> Shares:
        infestation, death = transitions(trees, infested, chances, params)
        return Health(-infestation, infestation - death, death)

    return Owners(*map(change, forest, covered))
