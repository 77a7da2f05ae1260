"""How the stages of a step are run: the only thing that the solver knows of a device."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from .fusion import fused, unfused


class Stages(NamedTuple):
    """A stage is a function that works element by element, on vectors or bundles of them."""

    fuse: bool = False
    """Whether each stage becomes one loop."""
    branch: bool = False
    """Whether to skip work that no lane needs. On a GPU each such choice waits for the host."""
    fence: Any = None
    """A truth that XLA cannot foresee, which makes it compile each stage apart on a CPU."""

    def run(self, stage: Callable[..., Any], *arguments: Any) -> Any:
        if self.fence is not None and jax.default_backend() == "cpu":
            return _apart(self.fence, lambda: unfused(stage, *arguments))
        return (fused if self.fuse else unfused)(stage, *arguments)

    def cheapest(self, needs: Any, ways: Sequence[Callable[..., Any]], *arguments: Any) -> Any:
        """Take the first of the `ways` that serves every lane. A later one serves them too."""
        if isinstance(needs, int):
            return ways[min(needs, len(ways) - 1)](*arguments)
        return jax.lax.switch(needs, ways, *arguments) if self.branch else ways[-1](*arguments)


def _apart(fence: Any, stage: Callable[[], Any]) -> Any:
    """In reverse mode, XLA would otherwise copy much of a step into each of a thousand loops."""
    stage = jax.checkpoint(stage, prevent_cse=False)
    shapes = jax.eval_shape(stage)
    return jax.lax.cond(_anywhere(fence), stage, lambda: jax.tree.map(jnp.zeros_like, shapes))


@jax.custom_batching.custom_vmap
def _anywhere(truth: Any) -> Any:
    """One truth for a whole `vmap`, which would otherwise turn the branch into a selection."""
    return jnp.any(truth)


_anywhere.def_vmap(lambda size, batched, truth: (_anywhere(truth), False))
