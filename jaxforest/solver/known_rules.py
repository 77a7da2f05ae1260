"""Users' rules, known by what they compute, so that each gets its own program."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from ..backend import fingerprint, used_arguments
from ..model.game import Decision, Gate
from ..model.parameters import Params
from ..model.risk import Effect
from ..model.rules import UserRule, UsersRule
from ..model.scenarios import Scenario, Treatment
from ..model.types import Health, Owners, Real, Shares
from .landmarks import with_marks

_GIVEN = Health(0.0, 0.0, 0.0), Health(*[Effect(0.0, 0.0)] * 3), Params()
"""What a rule is given."""
_LIKE = jax.tree.map(lambda _: jax.ShapeDtypeStruct((), np.float64), _GIVEN)


@dataclasses.dataclass(frozen=True)
class KnownRule:
    """A user's function, known by the program it traces to rather than by its identity.

    A compiled solver is then reused exactly when it still holds: not after a global that the
    function reads has changed, but on a Dask worker that unpickles the function afresh.
    """

    function: UserRule = dataclasses.field(compare=False, repr=False)
    digest: str

    def __call__(
        self, state: Shares, effects: Health[Effect], params: Params
    ) -> Sequence[Real | Gate]:
        return self.function(state, effects, params)

    def reads(self, parameter: str) -> bool:
        """Whether it uses this parameter, or hands it on to a function that may."""
        return getattr(used_arguments(_listed(self.function), *_LIKE)[-1], parameter)


def may_jump(function: UserRule) -> bool:
    """Whether a user's function compares or rounds anything that it is given."""
    given = jax.tree.map(float, _GIVEN)
    return bool(jax.eval_shape(lambda *x: with_marks(_listed(function), *x)[1].jumps, *given))


def _listed(function: UserRule) -> Callable[..., object]:
    """The function, with a list for its answer if that is a generator, which JAX cannot take."""

    def listed(*given: Any) -> object:  # noqa: ANN401
        return list(answer) if isinstance(answer := function(*given), Iterator) else answer

    return listed


def recognised(scenario: Scenario) -> Scenario:
    """The scenario with a `KnownRule` for each function. Whoever runs it often does this once."""
    rules = {owner: _recognise(getattr(scenario, owner)) for owner in Owners._fields}
    is_new = any(rule is not getattr(scenario, owner) for owner, rule in rules.items())
    return dataclasses.replace(scenario, **rules) if is_new else scenario  # type: ignore[arg-type]


def _recognise(treatment: Treatment) -> Treatment:
    """A user's function as a `KnownRule`, once it is known to trace. Any other rule stays."""
    if not callable(treatment) or isinstance(treatment, KnownRule):
        return treatment

    def decided(state: Shares, effects: Health[Effect], params: Params) -> Health[Decision]:
        return UsersRule(1.0, treatment)(state, effects, params, True)

    try:
        return KnownRule(treatment, fingerprint(decided, *_LIKE))
    except (TypeError, AttributeError) as error:
        raise TypeError(
            f"The rule {getattr(treatment, '__name__', treatment)!r} must be a JAX function "
            "of (state, effects, params), with jnp.where in place of if. "
            f"Tracing it failed: {str(error).splitlines()[0]}"
        ) from error
