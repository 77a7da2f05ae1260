"""The `jaxforest` command. It imports JAX only once it has work to do."""

from .program import app, main

__all__ = ["app", "main"]
