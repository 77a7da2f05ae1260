"""A column of dates is read by one format, or refused."""

import datetime
import random

import pandas as pd
import pytest

import jaxforest as jf
from jaxforest.inputs import read_surveys

WHOLE = [
    "%Y-%m-%d",
    "%Y%m%d",
    "%Y/%m/%d %H:%M",
    "%Y-%m-%dT%H:%M:%S+02:00",
    "%d %B %Y",
    "%A, %b %d, %Y at %I:%M %p",
    "%a %b %d %H:%M:%S %Y",
    "%d%b%Y",
]
IN_DIGITS = ["%d/%m/%Y", "%d.%m.%Y, %H:%M", "%d. %m. %Y", "%m/%d/%Y %I:%M %p", "%H:%M %m-%d-%Y"]
MONTHS = ["%m.%Y", "%Y-%m", "%m/%Y", "%B %Y"]


def years(cells, header="date"):
    counts = {"healthy": 800, "infested": 100, "dead": 9}
    return read_surveys({header: cells} | counts).years.tolist()


def decimal_year(date):
    start, end = (datetime.datetime(date.year + n, 1, 1) for n in (0, 1))
    return date.year + (date - start).days / (end - start).days


@pytest.mark.parametrize("form", WHOLE + IN_DIGITS + MONTHS)
def test_random_dates_read_back_exactly_or_are_refused(form, tmp_path):
    refused = 0
    for seed in range(30):
        rng = random.Random(seed)
        dates = [
            datetime.datetime(year, rng.randint(1, 12), rng.randint(1, 28), rng.randint(0, 23))
            for year in sorted(rng.sample(range(2012, 2040), rng.randint(1, 3)))
        ]
        table = {"date": [x.strftime(form) for x in dates], "alive": 800, "dead": 9}
        pd.DataFrame(table).to_csv(tmp_path / "a.csv", index=False, sep=rng.choice(",;\t"))
        has_two_readings = form in IN_DIGITS and all(x.day <= 12 for x in dates)
        if has_two_readings and any(x.day != x.month for x in dates):
            refused += 1
            with pytest.raises(ValueError, match="day or the month first"):
                read_surveys(tmp_path / "a.csv")
            continue
        expected = [decimal_year(x.replace(day=1) if form in MONTHS else x) for x in dates]
        assert read_surveys(tmp_path / "a.csv").years.tolist() == pytest.approx(expected, abs=1e-9)
    assert bool(refused) == (form in IN_DIGITS)


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("date (dd/mm/yyyy)", ["01/03/2022"], [2022 + 59 / 365]),
        ("Date (M/D/Y)", ["01/03/2022"], [2022 + 2 / 365]),
        ("date", [6.2021, 6.202], [2020 + 152 / 366, 2021 + 151 / 365]),
        ("date", ["2021Q1", "2021Q3"], [2021, 2021 + 181 / 365]),
        ("time (years)", [0, 1.2, 2.2], [0, 1.2, 2.2]),
        ("year", ["2021,5", "2022,25"], [2021.5, 2022.25]),
    ],
)
def test_particular_times(header, cells, expected):
    assert years(cells, header) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("date", ["01/09/2022, 10:00", "05/09/2023, 10:00"], "2022-09-01 or 2022-01-09"),
        ("date", ["13/06/2022", "06/13/2023"], "No one format"),
        ("date (mm/dd/yyyy)", ["13/06/2022"], "'13/06/2022' as its year"),
        ("date", ["2010/11", "2011/12"], "season .* or a year and a month"),
        ("date", ["Summer 2021"], "'Summer 2021' as its year"),
        ("date", ["2021.5", "2022-06"], "all as years, or all as dates"),
        ("date", ["06.21", "07.22"], "cannot be a year"),
        ("date", [44377, 44742], "cannot be a year"),
        ("year", [21, 2023], "2,002 years after"),
        ("time (months)", [0, 12, 24], "must be in years"),
        ("date", [datetime.date(2021, 5, 6), "13/06/2022"], "2021-05-06 or 2021-06-05"),
        ("year", [datetime.date(1905, 7, 13)], "the year 2021 in a cell with a date's format"),
    ],
)
def test_a_time_with_no_sure_reading_is_refused(header, cells, message):
    with pytest.raises(ValueError, match=message):
        years(cells, header)


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("year", ["2021.06", "2022.10"], "decimal year, not as a year and a month"),
        ("year", [6.2021, 7.2022], "read as the month 6-2021, not as so many years"),
        ("time", [150, 180], "number of years, not of days"),
        ("year", [98, 99, 0], "98 years after"),
        ("time (Monate)", [0, 12], "'Monate' in its header"),
        ("date", ["2021-06-30", "13/06/2022"], "read as day-month-year, but the first"),
    ],
)
def test_a_doubtful_time_is_read_with_a_warning(header, cells, message):
    with pytest.warns(jf.SweepWarning, match=message):
        assert len(years(cells, header)) == len(cells)
