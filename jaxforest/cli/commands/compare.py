"""`jaxforest compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

import jaxforest as jf

from ...defaults import OBJECTIVE
from ..flags import Names, Out, Study

if TYPE_CHECKING:
    import xarray as xr


_COLUMNS = (
    "expected_value",
    "expected_gain",
    "expected_cost",
    "highest_yearly_cost",
    "probability_best",
    "expected_regret",
    "worst_regret",
)


def compare(
    file: Path,
    /,
    *,
    outcome: str = OBJECTIVE,
    across: Names = None,
    over: Names = None,
    baseline: str | None = None,
    minimise: Annotated[bool | None, Parameter(negative="--maximise")] = None,
    trees: int | None = None,
    out: Out = None,
    config: Study = None,
) -> None:
    """Which scenario, or which value of a lever, to choose under uncertainty.

    Args:
        file: An ensemble from `simulate`.
        outcome: The variable to judge by.
        across: The dimensions of the options, if those are not the scenarios.
        over: The dimensions of what is unknown; by default member or case.
        baseline: The option to measure gains from; by default the first.
        minimise: Less of the outcome is better; by default so for spending and infestation.
        trees: The size of the forest. With it, dollars are the whole town's.
    """
    from ...inputs import lookup
    from .. import reading

    options: reading.Keywords = {"over": over and reading.listed(over), "baseline": baseline}
    if across:
        options["across"] = dims = reading.listed(across)
        if baseline and lookup(dims[0]):  # a parameter's labels are numbers
            options["baseline"] = reading.number("baseline", baseline)
    show(jf.compare(file, outcome, minimise=minimise, trees=trees, out=out, **options), out)


def show(result: "xr.Dataset", out: Out) -> None:
    from .. import printing

    printing.outcomes(result, out, _COLUMNS)
    if "reason" in result.attrs:
        print(result.attrs["reason"])
    elif result.value_of_information.size == 1:
        _show_learning(result)
    printing.whereabouts(result, out)


def _show_learning(comparison: "xr.Dataset") -> None:
    """What is worth finding out."""
    import pandas as pd

    from .. import printing

    everything = printing.number(comparison.value_of_information.item())
    print(f"Knowing every parameter before choosing is worth {everything}.", end=" ")
    values = pd.Series(comparison.value_of_learning.values.ravel(), comparison.parameter.values)
    worthwhile = values[values > 0].sort_values(ascending=False)
    if worthwhile.empty:
        print("No single one shows a gain above the noise.")
    else:
        print("One alone:")
        printing.show(worthwhile.to_frame("value_of_learning"))
