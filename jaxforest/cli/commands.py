"""The command, and its subcommands for sweeps and their results."""

import io
import shlex
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import App, Parameter

import jaxforest as jf

from . import ensembles, towns
from .flags import (
    Count,
    Dynamics,
    File,
    MaskedDesign,
    Names,
    Out,
    Run,
    Study,
    Values,
)
from .study import complete_flags

app = App(
    name="jaxforest",
    help="Sweep a model of forest pest policy, fit it to surveys, and plan within a budget.\n\n"
    "An error is one line. Add --traceback to any command to see where it arose.",
    version=jf.__version__,
    result_action="return_value",
    default_parameter=Parameter(negative=(), show_default=False),
    config=complete_flags,
)
Kind = Literal[
    "auto", "trajectories", "accounts", "outcome", "policy_map", "simplex", "paths", "town_utility",
    "sensitivity", "gradients", "comparison", "drivers", "learning", "discovery", "plan",
    "calibration", "report",
]  # fmt: skip
for command in towns.count, towns.calibrate, towns.optimize, towns.report:
    app.command(command)
for question in ensembles.drivers, ensembles.discover:
    app.command(question)


@app.command
def policy(
    *,
    out: Out = None,
    config: Study = None,
    design: MaskedDesign | None = None,
    run: Run | None = None,
) -> None:
    """Who is treated, and at what subsidy."""
    from . import printing, reading

    printing.summarise(reading.call(jf.policy, design, out=out, **reading.options(run)), out)


@app.command
def simulate(
    *,
    out: Out = None,
    config: Study = None,
    design: MaskedDesign | None = None,
    run: Dynamics | None = None,
) -> None:
    """The epidemic and the accounts under each scenario."""
    from . import printing, reading

    printing.summarise(reading.call(jf.simulate, design, out=out, **reading.options(run)), out)


@app.command
def sensitivity(
    ranges: Path,
    /,
    *,
    n: Count = 1024,
    method: Literal["sobol", "morris"] = "sobol",
    second_order: bool = False,
    seed: int = 0,
    out: Out = None,
    config: Study = None,
    values: Values | None = None,
    run: Dynamics | None = None,
) -> None:
    """Which uncertain parameters drive the outcomes.

    Args:
        ranges: A file with a name and two numbers on each line.
        n: The base sample, or the number of Morris paths; by default 1024.
        method: Sobol' indices, or Morris screening.
        second_order: Estimate the indices of pairs too.
        seed: The seed of the design and the intervals.
    """
    from . import printing, reading

    options = {"method": method, "second_order": second_order, "seed": seed, "out": out}
    options |= reading.options(run) | reading.fixed(values)
    base = next(iter(reading.presets(values)), None)
    printing.summarise(jf.sensitivity(ranges, n, base=base, **options), out)


@app.command
def gradients(
    *,
    wrt: Names = None,
    out: Out = None,
    config: Study = None,
    design: MaskedDesign | None = None,
    run: Dynamics | None = None,
) -> None:
    """Derivatives and elasticities of outcomes.

    Args:
        wrt: The parameters to differentiate by; by default all.
    """
    from . import printing, reading

    options = reading.options(run) | {"wrt": wrt and reading.listed(wrt), "out": out}
    if options.pop("dtype", "float64") != "float64":
        raise ValueError("Gradients need float64. Leave out --dtype.")
    printing.summarise(reading.call(jf.gradients, design, **options), out)


@app.command
def compare(
    file: Path,
    /,
    *,
    outcome: str = "net_benefit",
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
        outcome: The variable to judge by; by default net_benefit.
        across: The dimensions of the options; by default scenario.
        over: The dimensions of what is unknown; by default member or case.
        baseline: The option to measure gains from; by default the first.
        minimise: Less of the outcome is better; by default so for spending and infestation.
        trees: The size of the forest. With it, dollars are the whole town's.
    """
    from ..inputs import lookup
    from . import printing, reading

    dims = reading.listed(across or ["scenario"])
    start = reading.number("baseline", baseline) if baseline and lookup(dims[0]) else baseline
    options: dict[str, Any] = {"over": over and reading.listed(over), "baseline": start}
    options |= {"across": dims, "minimise": minimise, "trees": trees, "out": out}
    printing.summarise(jf.compare(file, outcome, **options), out)


@app.command
def rerun(file: Path, /, *, out: Out = None, config: Study = None) -> None:
    """Compute a result again from its file alone."""
    from . import printing

    printing.summarise(jf.rerun(file, out=out), out)


@app.command
def plot(
    file: Path,
    /,
    *,
    variable: str | None = None,
    kind: Kind = "auto",
    select: Names = None,
    x: str | None = None,
    y: str | None = None,
    hue: str | None = None,
    out: File = None,
    config: Study = None,
) -> None:
    """Draw a picture of any result file.

    Args:
        file: The result.
        variable: What to draw; for sensitivity and gradients, which output.
        kind: By default the one that suits the result.
        select: The part to draw, as in scenario=optimal or spread_rate=0.5,1.
        x: For an outcome: the parameter along the bottom.
        y: For an outcome: the parameter up the side.
        hue: For an outcome: the dimension with a line each.
        out: The picture, as PNG, PDF or SVG; by default a PNG beside the file.
    """
    from . import drawing, reading

    out = out or file.with_suffix(".png")
    with reading.selected(file, select) as result:
        drawing.draw(result, kind, variable, {"x": x, "y": y, "hue": hue}, out)
    print(f"Wrote {out}")


@app.command
def parameters() -> None:
    """List the parameters, with their symbols, defaults and units."""
    from ..inputs import INPUTS
    from ..model.parameters import DEFAULTS

    for name, declared in INPUTS.items():
        symbol, default = "".join(declared.symbols[:1]), DEFAULTS.get(name, "")
        print(f"{name:20} {symbol:5} {default:>7} {declared.units:7} {declared.meaning}")
    print("The two true shares are not what a survey finds. `jaxforest calibrate` estimates them.")


def main(arguments: list[str] | None = None) -> None:
    """Run the command. An error is one line, unless the arguments have --traceback."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows pipe lacks the paper's symbols
            stream.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if arguments is None else arguments
    words = shlex.split(words) if isinstance(words, str) else list(words)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app([word for word in words if word != "--traceback"])
    except (ValueError, TypeError, OSError, LookupError, MemoryError) as error:
        if "--traceback" in words:
            raise
        if isinstance(error, TypeError | LookupError):  # these may well be faults of our own
            sys.exit(f"jaxforest: {type(error).__name__}: {error} (--traceback shows where)")
        sys.exit(f"jaxforest: {error}")


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"jaxforest: warning: {message}", file=sys.stderr)
