"""Tables keep what a result holds, or say what Excel cannot."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import jaxforest as jf

pytestmark = pytest.mark.usefixtures("scratch")


def labelled(labels):
    return xr.Dataset({"survival": ("case", [0.1] * len(labels))}, {"label": ("case", labels)})


def sheets(data):
    jf.save(data, "a.xlsx")
    return [list(sheet.values)[1:] for sheet in openpyxl.load_workbook("a.xlsx").worksheets]


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        (np.datetime64("2024-06-30", "ns"), datetime.datetime(2024, 6, 30)),
        (np.datetime64("1850-06-30", "ns"), "1850-06-30 00:00:00"),
        (np.timedelta64(2 * 86400 * 10**9, "ns"), "2 days 00:00:00"),
        (pd.Timestamp("2024-06-30 23:00-04:00"), "2024-06-30 23:00:00-04:00"),
        (2**60 + 1, str(2**60 + 1)),
        (10**15 - 1, 10**15 - 1),
        ("Łódź".encode(), "Łódź"),
        (True, True),
    ],
)
def test_a_label_is_kept_in_a_column_and_alone(label, expected):
    data = labelled(pd.Index([label]) if isinstance(label, pd.Timestamp) else [label])
    assert sheets(data)[0][0][1] == expected
    alone = xr.Dataset({"survival": 0.5}, {"label": label})
    assert {row[0]: row[3] for row in sheets(alone)[-1]}["label"] == expected


def test_a_long_setting_goes_on_in_further_rows():
    text = "".join(map(str, range(20_000)))
    about = sheets(labelled(["a"]).assign_attrs(call=text))[-1]
    assert "".join(row[3] for row in about if row[0].startswith("call")) == text


@pytest.mark.parametrize("where", ["coords", "data_vars", "categories"])
def test_foreign_letters_anywhere_get_the_mark(where):
    names = ["Łódź", "Köln"]
    data = labelled(pd.Categorical(names) if where == "categories" else names)
    jf.save(data if where == "coords" else data.reset_coords(), "a.csv")
    assert Path("a.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert pd.read_csv("a.csv").label.tolist() == names


def test_what_excel_cannot_hold_is_named():
    levels = np.linspace(0, 1, 16_400)
    wide = xr.Dataset({"survival": (("case", "quantile"), [levels])}, {"quantile": levels})
    for data, message in ((wide, "16,401 columns"), (labelled(["x" * 40_000]), "40,000 char")):
        with pytest.raises(ValueError, match=message):
            jf.save(data, "a.xlsx")
    assert not list(Path().iterdir())
    with pytest.warns(jf.SweepWarning, match="Excel cannot hold its label"):
        jf.save(labelled([2**60 + 1]), "a.csv")
    assert pd.read_csv("a.csv").label.item() == 2**60 + 1


@pytest.mark.parametrize("units", ["years since planting", "months since 2020-01-01"])
def test_units_that_xarray_would_take_for_a_calendar_are_kept(units):
    age = "case", [3, 4], {"units": units}
    design = xr.Dataset({"spread_rate": ("case", [0.5, 1])}, {"age": age})
    result = jf.policy(design, outputs="subsidy", out="a.nc")
    assert result.age.values.tolist() == xr.load_dataset("a.nc").age.values.tolist() == [3, 4]
    assert result.age.units == design.age.units == jf.rerun("a.nc").age.units == units
