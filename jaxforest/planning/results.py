"""The dataset that `optimize` gives."""

import enum
from collections.abc import Hashable

import numpy as np
import xarray as xr

from ..design import Product
from ..engine import axis
from ..model.types import Health
from ..outputs import OUTPUTS, Output
from ..sweep import model_axes


class SearchStatus(enum.IntEnum):
    """The values are part of the file format."""

    good = 0
    not_converged = 1
    over_budget = 2


def blank_plans(
    product: Product, shared: list[str], budgets: xr.DataArray, edges: np.ndarray, objective: str
) -> xr.Dataset:
    """Room for a plan for each budget and each point of the design, except along `shared`."""
    each_member = (*product.sizes, *budgets.dims[:-1])
    each_plan = tuple(dim for dim in each_member if dim not in shared)
    each_choice = (*each_plan, "period", "assessed")
    sizes = product.sizes | dict(budgets.sizes) | {"assessed": len(Health._fields)}

    def zeros(dims: tuple[Hashable, ...], output: Output, dtype: type = float) -> xr.Variable:
        return xr.Variable(dims, np.zeros([sizes[dim] for dim in dims], dtype), output.attrs)

    price_units = "year" if objective == "net_benefit" else "year USD-1"
    variables = {
        "public_treatment": zeros(each_choice, Output((), "1", "chance of public treatment")),
        "subsidy": zeros(each_choice, Output((), "USD", "subsidy offered per tree treated")),
        "spending": zeros(
            (*each_member, "period"), Output((), "USD year-1", "town's mean spending per tree")
        ),
        "net_benefit": zeros(each_member, OUTPUTS["net_benefit"]),
        "survival": zeros(each_member, OUTPUTS["survival"]),
        "value_of_budget": zeros(
            each_plan, Output((), price_units, "gain from one more dollar per tree in every year")
        ),
        "status": zeros(each_plan, Output((), "1", "status of the search"), np.int8),
    }
    variables["status"].attrs |= {
        "flag_values": np.array(list(SearchStatus), np.int8),
        "flag_meanings": " ".join(status.name for status in SearchStatus),
    }
    coords: dict[Hashable, xr.Variable] = {
        "period": axis("period", edges[:-1], "start of the period", "year"),
        "period_end": axis("period", edges[1:], "end of the period", "year"),
        "assessed": model_axes()["assessed"],
        "budget": budgets.budget.variable,
    }
    product.reserve([*variables, *map(str, coords)])
    return xr.Dataset(variables, product.coords | coords)
