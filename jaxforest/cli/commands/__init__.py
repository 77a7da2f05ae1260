"""The subcommands. Each module here is one, through the function of its own name.

All are imported for `--help`, so each imports NumPy, xarray and JAX only within its functions.
A module's `show` prints a result of the library function of that name, for `rerun` too.
"""
