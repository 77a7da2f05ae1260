"""The manual, the notebook and the installed package."""

import os
import re
import shlex
import shutil
import subprocess
import sys

import nbclient
import nbformat
import pytest
import xarray as xr
from conftest import RANGES, ROOT, python

import jaxforest as jf
from jaxforest.cli import main
from jaxforest.model.parameters import DEFAULTS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual_runs(page, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link
    monkeypatch.chdir(tmp_path)  # an empty folder, as a user of the installed package has
    for name, content in re.findall(r"`([\w.]+)`:\n\n```(?:csv|toml)\n(.*?)```", text, re.DOTALL):
        (tmp_path / name).write_text(content)
    if code := "".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)):
        python(code, MPLBACKEND="agg")
    for command in re.findall(r"^jaxforest (.*--out .*|plot .*)$", text, re.MULTILINE):
        main(shlex.split(command))


def test_the_manual_lists_each_parameter_with_its_default():
    page = (ROOT / "docs" / "model.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| `(\w+)` \|[^|]*\| ([\d.]+) \|", page, re.MULTILINE)
    assert {name: float(default) for name, default in listed} == DEFAULTS


def test_the_reference_lists_each_public_function():
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in jf.__all__ if f"`{name}" not in page] == []


def test_the_manuals_ranges_are_those_behind_its_findings():
    page = (ROOT / "docs" / "sensitivity.md").read_text(encoding="utf-8")
    shown = re.search(r'write_text\("""(.*?)"""', page, re.DOTALL)[1]
    assert shown.split() == RANGES.read_text().partition("\n")[2].split()


def test_the_citation_names_this_version_and_the_paper():
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {jf.__version__}\n" in citation
    assert re.search(r"doi: (\S+)", citation)[1] in PAGES[0].read_text(encoding="utf-8")


def test_the_towns_script():
    printed = subprocess.check_output([sys.executable, ROOT / "sweeps" / "towns.py"], text=True)
    subsidy = jf.policy(infested_share=0.15, dying_share=0.05).subsidy[0]
    assert f"{float(subsidy):.2f}" in printed.split("Birchmont")[1].split("Cedar")[0]


def test_the_notebook_runs_without_jaxforest():
    notebook = nbformat.read(ROOT / "results" / "analysis.ipynb", 4)
    notebook.cells.append(nbformat.v4.new_code_cell("import sys; assert 'jax' not in sys.modules"))
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": ROOT / "results"}}).execute()
    assert "The best amount" in str(notebook.cells[-2].outputs)


def test_the_wheel_works_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path / "site", "zip")
    code = """
import importlib.metadata, jaxforest
print(jaxforest.__file__)
(command,) = importlib.metadata.distribution("jaxforest").entry_points
command.load()(["policy", "--simplex", "2", "--out", "a.nc"])
"""
    assert str(tmp_path) in python(code, tmp_path, PYTHONPATH=os.fspath(tmp_path / "site"))
    assert xr.load_dataset(tmp_path / "a.nc").sizes["point"] == 6
