"""`jaxforest plot`."""

from pathlib import Path

from ..flags import File, Names, Study


def plot(
    file: Path,
    /,
    *,
    variable: str | None = None,
    kind: str = "auto",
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
        kind: A function of jaxforest.plot, such as trajectories, paths or outcome.
        select: The part to draw, as in scenario=optimal or spread_rate=0.5,1.
        x: For an outcome: the parameter along the bottom.
        y: For an outcome: the parameter up the side.
        hue: For an outcome: the dimension with a line each.
        out: The picture, as PNG, PDF or SVG; by default a PNG beside the file.
    """
    from .. import drawing, reading

    out = out or file.with_suffix(".png")
    with reading.selected(file, select) as result:
        drawing.draw(result, kind, variable, {"x": x, "y": y, "hue": hue}, out)
    print(f"Wrote {out}")
