"""What the forest yields and what the policy costs each year, per tree of the whole forest."""

from typing import NamedTuple

from .assessment import assessed_shares
from .dynamics import coverage, transitions, whole
from .game import Uptake
from .risk import Town
from .types import Forest, Health, Owners, Real, Shares, dot


class Accounts(NamedTuple):
    """The annual flows of money for one owner's trees."""

    benefit: Real
    town_spending: Real
    owner_spending: Real
    loss_cost: Real

    @property
    def net_value(self) -> Real:
        """The town's balance. What owners spend is no part of it."""
        return self.benefit - self.town_spending - self.loss_cost


class Totals(NamedTuple):
    """The accounts that are kept as present values."""

    public_spending: Real
    subsidy_spending: Real
    owner_spending: Real
    net_benefit: Real


def accounts(forest: Forest, uptake: Owners[Health[Uptake]], town: Town) -> Owners[Accounts]:
    """Each owner's accounts, given the uptake of treatment for each assessment."""
    params = town.params
    per_year = 1 / params.treatment_years
    infested = whole(forest).infested

    def book(trees: Shares, uptakes: Health[Uptake], loss: Real) -> Accounts:
        treated, town_pays, owner_pays = (Health(*part) for part in zip(*uptakes, strict=True))
        assessed = assessed_shares(trees, town.accuracy)
        return Accounts(
            benefit=params.survival_value * per_year * (trees.healthy + trees.infested),
            town_spending=per_year * dot(assessed, town_pays),
            owner_spending=per_year * dot(assessed, owner_pays),
            loss_cost=loss * transitions(trees, infested, coverage(treated, town), params).death,
        )

    losses = params.public_loss_cost, params.private_loss_cost
    return Owners(*map(book, forest, uptake, losses))


def totals(books: Owners[Accounts]) -> Totals:
    """The annual flows behind the four present values."""
    return Totals(
        public_spending=books.public.town_spending,
        subsidy_spending=books.private.town_spending,
        owner_spending=books.private.owner_spending,
        net_benefit=books.public.net_value + books.private.net_value,
    )
