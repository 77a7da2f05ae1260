"""The flags that several subcommands share."""

import dataclasses
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from ..defaults import MEMBERS, TOLERANCE, YEARS

Out = Annotated[
    Path | None, Parameter(alias="-o", help="The file to write: NetCDF, or a .csv or .xlsx table.")
]
File = Annotated[Path | None, Parameter(alias="-o")]
"""The same flag, for a subcommand whose own help says what it writes."""
Study = Annotated[
    Path | None, Parameter(help="A TOML file that holds flags. Those typed here override it.")
]
Names = Annotated[list[str] | None, Parameter(consume_multiple=True)]
Count = Annotated[int, Parameter(alias="-n")]
_flat = Parameter(name="*")


@_flat
@dataclasses.dataclass(kw_only=True)
class Fixed:
    set: Names = None
    """Fixed values, as NAME=VALUE. `jaxforest parameters` lists the names."""


@_flat
@dataclasses.dataclass(kw_only=True)
class Values(Fixed):
    preset: Names = None
    """One or more of the paper's sets of values."""


@_flat
@dataclasses.dataclass(kw_only=True)
class Design(Values):
    grid: Names = None
    """Axes, as NAME=FIRST:LAST:COUNT or NAME=1,2,5."""
    cases: Path | None = None
    """A table of parameters, with a case in each row."""
    design: Path | None = None
    """A design in a NetCDF file, such as `calibrate` writes."""
    sample: Path | None = None
    """A file of ranges to draw members from."""
    n: Count = MEMBERS
    """The size of the sample."""
    seed: int = 0
    """The seed of whatever is drawn at random."""
    simplex: int | None = None
    """Cover all states of the forest, with this many steps a side."""


@_flat
@dataclasses.dataclass(kw_only=True)
class MaskedDesign(Design):
    on_invalid: Literal["raise", "mask"] = "raise"
    """Whether to refuse invalid points, or to flag them and run the rest."""


@_flat
@dataclasses.dataclass(kw_only=True)
class Machine:
    device: str | None = None
    """cpu, gpu, or gpu:N."""
    workers: int | None = None
    """Threads; by default one for each core."""


@_flat
@dataclasses.dataclass(kw_only=True)
class Run(Machine):
    outputs: Names = None
    """The variables to compute."""
    dtype: Literal["float64", "float32"] = "float64"
    """The precision."""


@_flat
@dataclasses.dataclass(kw_only=True)
class Dynamics(Run):
    scenarios: Names = None
    """Names, or the NetCDF files of plans; by default the paper's six."""
    years: float = YEARS
    """The length of the run. With --times alone, it ends at the last of them."""
    times: str | None = None
    """When to save, as FIRST:LAST:COUNT or 0,10,50; by default every year."""
    tolerance: float = TOLERANCE
    """The error allowed in each share of trees."""
