"""The outputs of `simulate`, from what a method records."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.lax import stop_gradient

from ..model.accounts import Accounts, Totals, accounts
from ..model.dynamics import initial_forest
from ..model.types import Health, Owners, Real, Shares, each
from .program import Record, Standing, Task

STATES = dict.fromkeys(Health._fields, 2)
"""Outputs over time, each with its count of numbers at one time."""
INSTANTS = {"treatment_probability": 6, "subsidy_paid": 3} | {
    f"annual_{name}": 2 for name in (*Accounts._fields, "net_value")
}
MONEY = "town_spending", *Totals._fields
"""In dollars: the first at each time, and the present values once."""
BOOKS = *MONEY, "peak_infested"


class Saved(NamedTuple):
    """What one saved time hands on to the next."""

    trees: Owners[Real]
    """Each owner's share of the forest."""
    dying: Owners[Real]
    spent: Real
    survival: Real
    last_time: Real

    @classmethod
    def of(cls, task: Task) -> "Saved":
        forest, zero = initial_forest(task.params), jnp.zeros_like(task.years)
        dying = Owners(*(trees.dying for trees in forest))
        return cls(Owners(*map(sum, forest)), dying, zero, zero, task.last_time)


def at_a_time(time: Real, record: Record, before: Saved) -> tuple[Saved, dict[str, object]]:
    """The outputs over time, at one time."""
    forest = Owners(*map(_possible, record.forest, before.trees, before.dying))
    states = each(Owners, *forest)
    items: dict[str, object] = states._asdict()
    alive = jnp.where(
        time <= before.last_time, sum(states.healthy + states.infested), before.survival
    )
    saved = before._replace(dying=states.dying, survival=alive)
    if record.spent is not None:
        items["town_spending"] = record.spent - before.spent
        saved = saved._replace(spent=record.spent)
    if (uptake := record.uptake) is not None:
        books = accounts(forest, uptake, record.town)
        items |= {
            "treatment_probability": [jnp.clip(x.treated, 0.0, 1.0) for own in uptake for x in own],
            "subsidy_paid": [
                x.town_pays / jnp.where(x.treated > 0, x.treated, 1.0) for x in uptake.private
            ],
        }
        for name in INSTANTS.keys() - items.keys():
            items[name] = [getattr(own, name.removeprefix("annual_")) for own in books]
    return saved, dict(sorted(items.items()))


def at_the_end(standing: Standing, saved: Saved) -> dict[str, object]:
    """The outputs that a run has once."""
    if (books := standing.books) is None:
        return {"survival": saved.survival}
    return {"survival": saved.survival, "peak_infested": books.peak, **books.totals._asdict()}


def _possible(trees: Shares, total: Real, dying_before: Real) -> Shares:
    """One owner's trees, moved within their error so that no share is negative, and none revives.

    The derivatives are left as they are.
    """
    dying = jnp.minimum(jnp.maximum(trees.dying, dying_before), total)
    infested = jnp.clip(trees.infested, 0.0, total - dying)
    possible = stop_gradient(Health(total - dying - infested, infested, dying))
    return each(lambda value, x: value + (x - stop_gradient(x)), possible, trees)
