"""Builders of designs: datasets whose variables are named after parameters."""

import os
from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from ..arguments import whole_number
from ..errors import unknown
from ..inputs import as_numbers, attributes, canonical, read_table
from ..machine import require_memory
from ..model.parameters import DEFAULTS, GAPS
from .distributions import Ranges, as_ranges, draw
from .origins import note_origin

_BYTES_PER_DRAW, _BYTES_PER_POINT = 32, 24
"""The memory for each value while a sample or a simplex is built, with its working copies."""
_ERROR_RATES = [name for name in DEFAULTS if "_as_" in name]
PRESETS: dict[str, dict[str, float]] = {
    "case_study": {},
    "high_value": {
        "protection_efficacy": 0.99,
        "cure_efficacy": 0.8,
        "treatment_cost": 200,
        "survival_value": 1500,
        "private_loss_cost": 200,
        "public_loss_cost": 1000,
    },
    "low_value": {
        "protection_efficacy": 0.95,
        "cure_efficacy": 0.35,
        "treatment_cost": 300,
        "survival_value": 375,
        "private_loss_cost": 125,
        "public_loss_cost": 725,
    },
    "no_assessment": dict.fromkeys(_ERROR_RATES, 1 / 3),
    "perfect_assessment": dict.fromkeys(_ERROR_RATES, 0),
    "no_spillover": {"spillover_weight": 0},
    "known_owner_value": {"owner_value_min": 887.5, "owner_value_max": 887.5},
    "uncertain_owner_value": {"owner_value_min": 0, "owner_value_max": 1775},
}


def grid(**values: ArrayLike) -> xr.Dataset:
    """A design with one dimension for each sequence; a scalar is held fixed.

    >>> dict(grid(beta=[0.5, 1.0, 1.5], public_share=0.2).sizes)
    {'spread_rate': 3}
    """
    coords = {}
    for name, given in zip(canonical(values), values.values(), strict=True):
        axis = as_numbers(name, given)
        if axis.ndim > 1 or axis.size == 0:
            raise ValueError(
                f"{name} must be a number or a flat list of them, and not empty, "
                f"but has shape {axis.shape}."
            )
        coords[name] = ((name,) if axis.ndim else (), axis, attributes(name))
    return xr.Dataset(coords=coords)


def sample(
    ranges: Ranges,
    n: int,
    *,
    method: Literal["sobol", "lhs", "random"] = "sobol",
    seed: int = 0,
) -> xr.Dataset:
    """A design of `n` draws along the dimension `member`.

    Args:
        ranges: For each parameter, `(low, high)` or a SciPy distribution; or a range file.
        n: The number of members. A Sobol' sample is most even at a power of two.
        method: Scrambled Sobol' points, a Latin hypercube, or independent draws.
        seed: The same seed gives the same sample.

    >>> dict(sample({"spread_rate": (0.5, 1.5)}, 8).sizes)
    {'member': 8}
    """
    n, seed = whole_number("n", n, 1), whole_number("seed", seed, 0)
    known = as_ranges(ranges)
    require_memory(_BYTES_PER_DRAW * n * len(known), f"A sample of {n:,} members", "Lower n.")
    if method == "sobol":
        unit = scipy.stats.qmc.Sobol(len(known), seed=seed).random_base2((n - 1).bit_length())[:n]
    elif method == "lhs":
        unit = scipy.stats.qmc.LatinHypercube(len(known), seed=seed).random(n)
    elif method == "random":
        unit = np.random.default_rng(seed).random((n, len(known)))
    else:
        raise unknown("method", method, ["sobol", "lhs", "random"])
    design = along("member", draw(known, unit))
    for one in known:
        note_origin(design.variables[one.name], one, f"{method} with seed {seed}", list(design))
    return design


def cases(
    table: Mapping[str, ArrayLike] | pd.DataFrame | str | os.PathLike[str],
    *,
    labels: Iterable[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
) -> xr.Dataset:
    """A design with one `case` for each row of a table.

    Columns that are no parameter stay on the result as text labels, and a notice names them.

    Args:
        table: A mapping of columns, a DataFrame, or the path of a CSV, TSV or xlsx file.
        labels: Columns to take as labels although they look like a misspelt parameter.
        encoding: The file's encoding, should the guess be wrong.
        sheet: The worksheet, if several hold parameters.

    >>> cases({"beta": [1.2, 0.8], "c": [250, 300]}).treatment_cost.values.tolist()
    [250.0, 300.0]
    """
    labels = [labels] if isinstance(labels, str) else list(labels)
    columns, texts = read_table(table, labels, encoding, sheet)
    coords = {name: ("case", text, {"long_name": name}) for name, text in texts.items()}
    return along("case", columns).assign_coords(coords)


def simplex(resolution: int) -> xr.Dataset:
    """All states of the forest on a lattice with this many steps a side, along `point`.

    >>> dict(simplex(3).sizes)
    {'point': 10}
    """
    n = whole_number("resolution", resolution, 1)
    require_memory(
        _BYTES_PER_POINT * (n + 1) * (n + 2) // 2, f"A simplex of resolution {n:,}", "Lower it."
    )
    steps = np.arange(n + 1) / n
    shares = {
        "infested_share": np.repeat(steps, np.arange(n + 1, 0, -1)),
        "dying_share": np.concatenate([steps[:length] for length in range(n + 1, 0, -1)]),
    }
    return xr.Dataset({name: ("point", x, attributes(name)) for name, x in shares.items()})


def preset(*names: str) -> xr.Dataset:
    """The paper's sets of values: one is held fixed, and several lie along `preset`.

    >>> float(preset("high_value").treatment_cost)
    200.0
    """
    for name in names or [None]:
        if not isinstance(name, str) or name not in PRESETS:
            raise unknown("preset", name, PRESETS)
    if len(set(names)) < len(names):
        raise ValueError(f"A preset is named twice in {names}. Name each once.")
    columns = {
        parameter: np.array([PRESETS[name].get(parameter, default) for name in names], float)
        for parameter, default in DEFAULTS.items()
        if parameter not in ("flat_subsidy", *GAPS)  # not the paper's
    }
    design = along("preset", columns)
    design.coords["preset"] = ("preset", list(names), {"long_name": "preset"})
    return design if len(names) > 1 else design.squeeze("preset")


def along(dimension: str, columns: Mapping[str, np.ndarray]) -> xr.Dataset:
    """A design with these columns along one numbered dimension."""
    design = xr.Dataset({name: (dimension, x, attributes(name)) for name, x in columns.items()})
    numbers = np.arange(design.sizes[dimension])
    return design.assign_coords(
        {dimension: (dimension, numbers, {"long_name": dimension, "units": "1"})}
    )
