"""What docs/architecture.md promises to someone who adds an analysis."""

import shutil

import xarray as xr
from conftest import ROOT, python

ANALYSIS = """
from ..storage import Destination, open_result


def extremes(result, *, out=None):
    destination = Destination(out, sparing=[result])
    runs = open_result(result)
    found = runs.subsidy.max("treatment_cost").to_dataset(name="highest").assign_attrs(runs.attrs)
    return destination.deliver(found, "extremes", of="subsidy")
"""
PLOT = """
from .figures import panels


def automatic(selection):
    if "highest" not in selection.data:
        return None
    axes = panels(1, None)
    axes[0].plot(selection.data.highest)
    print("drawn by its own plot")
    return axes
"""
SUBCOMMAND = """
from pathlib import Path

from ..flags import Out, Study


def extremes(file: Path, /, *, out: Out = None, config: Study = None) -> None:
    from ...analysis.extremes import extremes
    from .. import printing

    printing.outcomes(extremes(file, out=out), out)
"""
USE = """
from jaxforest.cli import main

main("policy --grid c=100,200 --out runs.nc")
main("extremes runs.nc --config study.toml")
main("extremes runs.nc --out highest.csv")
main("plot highest.nc")
for mistake in "rerun highest.nc", "extremes runs.nc --out runs.nc":
    try:
        main(mistake)
    except SystemExit as error:
        print(error)
"""


def test_an_analysis_takes_three_files(tmp_path):
    package = shutil.copytree(ROOT / "jaxforest", tmp_path / "jaxforest")
    (package / "analysis" / "extremes.py").write_text(ANALYSIS)
    (package / "plot" / "highs.py").write_text(PLOT)
    (package / "cli" / "commands" / "extremes.py").write_text(SUBCOMMAND)
    (tmp_path / "study.toml").write_text('[extremes]\nout = "highest.nc"')
    printed = python(USE, tmp_path, PYTHONPATH=str(tmp_path))
    found, runs = (xr.load_dataset(tmp_path / f"{name}.nc") for name in ("highest", "runs"))
    assert found.highest.values.tolist() == runs.subsidy.max("treatment_cost").values.tolist()
    assert found.attrs["call"] == '{"function": "extremes", "arguments": {"of": "subsidy"}}'
    assert (tmp_path / "highest.csv").read_text().startswith("assessed,highest")
    assert "drawn by its own plot" in printed
    assert "give that to extremes() again" in printed and "would replace the file" in printed
