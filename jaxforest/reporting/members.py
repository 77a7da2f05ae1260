"""The towns in which a report runs a plan: its own, with any values that replace theirs."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from ..design import Product, cross, narrowed_gaps
from ..errors import inform, warn
from ..inputs import START_YEAR, canonical, lookup, some, target
from ..model.parameters import DEFAULTS, GAPS
from .sources import Source


def members_of(
    source: Source, designs: Sequence[xr.Dataset], fixed: Mapping[str, float]
) -> Product:
    """The members of a report: the plan's own, with `designs` and `fixed` values in their place."""
    inputs = {*canonical(fixed), *(name for design in designs for name in _inputs(design))}
    given = set(map(target, inputs))
    _doubt_missing(source, given)
    town = xr.Dataset() if source.town is None else source.town
    own = town.drop_vars(given, errors="ignore")
    if source.plan.start_year is not None and START_YEAR not in {*given, *own.variables}:
        own = own.assign_coords({START_YEAR: source.plan.start_year})
    own = own.drop_dims([dim for dim in own.dims if not _inputs(own, dim)])
    joined = []
    for design in designs:
        own, design = _side_by_side(own, design, town)
        joined.append(design)
    product = cross([own, *joined], fixed)
    if given and all(name in own for name in GAPS):
        product = product._replace(values=product.values | narrowed_gaps(product.values))
    product.check()
    for dim, size in product.sizes.items():
        if size > 1 and dim not in ("member", "case", *own.dims):
            warn(
                f"The {size} values of {dim} count as equally likely members, and the report gives "
                "their mean. To see each, make a report for one value at a time."
            )
    return product


def _doubt_missing(source: Source, given: set[str]) -> None:
    lost = sorted(source.lost - given)
    if lost or (source.town is None and not given):
        warn(
            f"This plan has come without its town's {some(lost) or 'values'}, so the paper's are "
            "used. Give the town too, as in report(plan, today, ...) or --design today.nc. The "
            ".xlsx or .nc file of a whole plan holds both."
        )
    elif source.town is None:
        inform("This plan has come without its town. What you do not give has the paper's value.")


def changed_parameters(town: xr.Dataset | None, product: Product) -> list[str]:
    """The parameters that no longer have the values for which the plan was made."""
    if town is None:
        return []
    values = {x: (np.unique(town[x]), np.unique(product.values[x])) for x in DEFAULTS if x in town}
    return [
        name
        for name, (old, new) in values.items()
        if old.size != new.size
        or not np.allclose(old, new, rtol=1e-12, atol=0)  # a workbook rounds
    ]


def _inputs(design: xr.Dataset, along: Hashable | None = None) -> set[str]:
    """The names of a design's inputs; or only of those that vary along a dimension."""
    variables = getattr(design, "variables", {}).items()
    names = (lookup(name) for name, x in variables if along is None or along in x.dims)
    return set(filter(None, names))


def _side_by_side(
    own: xr.Dataset, design: xr.Dataset, town: xr.Dataset
) -> tuple[xr.Dataset, xr.Dataset]:
    """What is left of the plan's own values, and a design, with no dimension in common.

    A design that has new values for the town's own members replaces them one by one. Any other is
    crossed with them.
    """
    for dim in [dim for dim in own.dims if dim in getattr(design, "dims", ())]:
        new, kept = _inputs(design, dim), sorted(_inputs(own, dim))
        labels = design[dim].values
        if new <= _inputs(town, dim) and np.array_equal(np.sort(labels), np.sort(own[dim])):
            paired = own.sel({dim: labels})
            design = design.assign_coords({name: paired[name].variable for name in kept})
            own, how = own.drop_dims([dim]), "paired, one by one,"
        else:
            own, how = own.rename({dim: f"plan_{dim}"}), "crossed"
        inform(f"The design's values along {dim} are {how} with the plan's {', '.join(kept)}.")
    return own, design
