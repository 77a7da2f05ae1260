"""Where the scripts find their inputs and put their results."""

import io
import string
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from PIL import Image

import jaxforest as jf

HERE = Path(__file__).parent
RANGES = HERE / "plausible_ranges.txt"
RESULTS = HERE.parent / "results"


def save_figure(axes: Axes | np.ndarray, name: str, folder: Path = RESULTS) -> None:
    """Write the figure that these axes belong to, at 300 dpi. Few colours keep the file small."""
    figure = np.ravel(axes)[0].figure.figure  # the whole, if the axes are in a subfigure
    figure.savefig(picture := io.BytesIO(), dpi=300)
    plt.close(figure)
    image = Image.open(picture).convert("RGB")
    if not any(ax.get_label() == "<colorbar>" for ax in figure.axes):  # a map would get bands
        image = image.quantize(128, Image.Quantize.MAXCOVERAGE)
    image.save(folder / f"{name}.png", dpi=(300, 300), optimize=True)


def finish(axes: list[Axes] | np.ndarray, columns: int = 6) -> np.ndarray:
    """Letter panels that several plots drew, and give them one legend, below."""
    entries = {}
    for letter, ax in zip(string.ascii_lowercase, np.ravel(axes), strict=False):
        ax.set_title(f"({letter})", loc="left", fontsize="medium", fontweight="bold")
        if legend := ax.get_legend():
            handles, names = ax.get_legend_handles_labels()
            entries |= dict(zip(names, handles, strict=True))
            legend.remove()
    look = {"loc": "outside lower center", "ncols": columns, "frameon": False, "fontsize": "small"}
    ax.figure.figure.legend(entries.values(), entries, **look)
    return np.ravel(axes)


def save_data(result: xr.Dataset, name: str) -> None:
    """Write a result, unless its file holds the same numbers, which spares the history."""
    path = RESULTS / f"{name}.nc"
    if path.exists():
        try:
            xr.testing.assert_allclose(xr.load_dataset(path), result, rtol=1e-7, atol=1e-9)
            return
        except AssertionError:
            pass
    jf.save(result, path)
