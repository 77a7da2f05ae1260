"""The figure of docs/guide.md, drawn by that page's own code."""

import contextlib
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from common import HERE, save_figure

page = (HERE.parent / "docs" / "guide.md").read_text(encoding="utf-8")
table, code = ("".join(re.findall(f"```{x}\n(.*?)```", page, re.DOTALL)) for x in ("csv", "python"))
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    Path("surveys.csv").write_text(table)
    exec(code, {})
save_figure(plt.gcf().axes, "guide")
