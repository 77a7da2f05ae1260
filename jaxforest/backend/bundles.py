"""Many vectors as one array, since XLA's runtime pays for each array that a loop carries."""

from typing import Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.tree_util import PyTreeDef

T = TypeVar("T")


class Bundle(eqx.Module, Generic[T]):
    """A pytree of equally long vectors, laid end to end."""

    array: jax.Array
    structure: PyTreeDef = eqx.field(static=True)

    def open(self) -> T:
        size = len(self.array) // self.structure.num_leaves
        starts = range(0, len(self.array), size)
        return self.structure.unflatten(jax.lax.slice(self.array, [i], [i + size]) for i in starts)


def bundle(tree: T) -> Bundle[T]:
    leaves, structure = jax.tree.flatten(tree)
    return Bundle(jnp.concatenate(jnp.broadcast_arrays(*leaves)), structure)
