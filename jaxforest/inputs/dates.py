"""A column of years or dates, as decimal years. The whole column decides how it is read."""

import calendar
import datetime
import re
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from ..values import first_true
from .cells import Cell, as_label
from .remarks import doubt
from .units import doubt_words, has_other_scale, heading

FORMATS = "year-month-day", "day-month-year", "month-day-year", "year-month", "month-year"
"""Any punctuation may part the fields. A month is a number, an English name, or a quarter."""
_ORDERS = {"day-month-year": r"d(d|ay)?\W*(m|first)", "month-day-year": r"m(m|onth)?\W*(d|first)"}
"""The formats that can disagree, and how a header says which it is."""
MONTH_NAMES = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_MONTHS = {name[:n]: month for month, name in enumerate(MONTH_NAMES, 1) for n in (3, 4, 9)}
_MONTHS |= {name: 3 * n - 2 for n in range(1, 5) for name in (f"q{n}", f"{n}q")}
_NUMBER = re.compile(r"-?\d+([.,]\d*)?")
_BEFORE_TIME = re.compile(r"(\d+[-./]\d+[-./]\d+)[,\st]")
_NO_FIELD = re.compile(
    r"(?<!\d)\d\d?(:\d\d(:[\d.]+)? ?([ap]\.?m\.?)?| ?[ap]\.?m\.?)"  # a time of day,
    r" ?(z|utc|gmt|[a-z]{1,2}[sd]t|cet)? ?([-+]\d\d:?\d\d)?"  # its zone,
    r"|\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\b(of|at)\b"  # and small words
)
_FIRST_YEAR, LAST_YEAR = 1800, 2200
_LONG_GAP, _IMPOSSIBLE_GAP = 50, 150
"""Years between two surveys. An outbreak is over within the first."""
_FIX = "Write years as 2024, or dates as 2024-06-30."
_NO_YEAR, _LONGEST_STUDY = 3000, 100
"""A number above the first cannot be a year. A count above the second is hardly one of years."""
_EXCEL_DAY_ZERO = datetime.date(1899, 12, 30)
Where = Callable[[int], str]


def to_years(header: str, cells: list[Cell], where: Where, source: str) -> np.ndarray:
    """A column's cells as decimal years. `where` names a row, and `source` the table."""
    texts, unit = [as_label(cell) for cell in cells], heading(header).unit
    understood = r"years?|yrs?|y+|a|date|decimal|calendar|survey|ad|ce"
    are_numbers = all(map(_NUMBER.fullmatch, texts))
    dates = _numbers_as_dates(texts) if are_numbers else texts
    if dates is None:
        if has_other_scale(unit) or unit.lower() in ("d", "h", "m", "w"):
            raise ValueError(f"{source}: {header!r} must be in years. Convert its values. {_FIX}")
        years = _plain_years(header, texts, where)
    else:
        years = _dates(unit, cells, dates, where)
        could_be_years = all(re.fullmatch(r"[1-9]\d?[.,]\d+", text) for text in texts)
        if could_be_years and "date" not in header.lower():
            doubt(
                "month.year",
                f"{where(0)} has {texts[0]}, which is read as the month {dates[0]}, not as so many "
                "years. Write it as a date, or count the years from 0.",
            )
        understood += r"|per|first|day|month|d+|m+|[dmy]{3,}|iso|8601|utc"
    doubt_words(header, unit, cells, understood, "years", source)
    _check_gaps(years, texts, where)
    return years


def _numbers_as_dates(texts: list[str]) -> list[str] | None:
    """Numbers that cannot be years, as the dates that they all spell: 20240630, or 06.2024."""
    if all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\.0)?", text) for text in texts):
        return [f"{text[:4]}-{text[4:6]}-{text[6:8]}" for text in texts]
    # A spreadsheet drops the last zero of 6.2020.
    parts = [re.fullmatch(r"(0?[1-9]|1[0-2])[.,](2|(?:19|20)\d{0,2})", text) for text in texts]
    if all(parts) and any(len(part[2]) > 2 for part in parts if part):
        return [f"{part[1]}-{part[2]:0<4}" for part in parts if part]
    return None


def _plain_years(header: str, texts: list[str], where: Where) -> np.ndarray:
    """Calendar years, or years counted from any start."""
    years = np.array([float(text.replace(",", ".")) for text in texts])
    for row, text in enumerate(texts):
        if abs(years[row]) > _NO_YEAR or re.match(r"0\d+[.,]\d", text):
            raise ValueError(f"{where(row)} has {text}, which cannot be a year or a date. {_FIX}")
    decimals = [re.fullmatch(r"\d{4}[.,](0[1-9]|1[0-2]|[1-9])", text) for text in texts]
    if all(decimals) and (months := [i for i, x in enumerate(decimals) if x and len(x[1]) == 2]):
        doubt(
            "year.month",
            f"{where(months[0])} has {texts[months[0]]}, which is read as a decimal year, not as "
            f"a year and a month. For a month, write {re.sub('[.,]', '-', texts[months[0]])}.",
        )
    elif years.max() < _FIRST_YEAR and (years.max() > _LONGEST_STUDY or "date" in header.lower()):
        row = int(years.argmax())
        doubt(
            "no year",
            f"{where(row)} has {texts[row]} under {header!r}. It is read as a number of years, not "
            f"of days or months. {_FIX}",
        )
    return years


def _dates(unit: str, cells: list[Cell], texts: list[str], where: Where) -> np.ndarray:
    """Dates as decimal years, in the one format that fits them all."""
    _refuse_seasons(texts, where)
    fields = [_fields(text) for text in texts]
    by_format = {name: np.array([_year(one, name) for one in fields]) for name in FORMATS}
    # Only a date all in digits, with its year last, can fit two formats.
    has_order = np.array([len(x) == 3 and "".join(x).isdigit() and len(x[0]) < 3 for x in fields])
    own = np.fmax.reduce(list(by_format.values()))
    stated = [name for name, says in _ORDERS.items() if re.match(says, unit.lower())]
    readings = {name: np.where(has_order, by_format[name], own) for name in stated or _ORDERS}
    fitting = [years for years in readings.values() if np.isfinite(years).all()]
    if not fitting:
        _refuse_misfit(readings, texts, where)
    if (row := first_true(fitting[0] != fitting[-1])) is not None:
        first, second, year = fields[row]
        raise ValueError(
            f"{where(row)} has {texts[row]!r}, which could have the day or the month first: "
            f"{year}-{second:0>2}-{first:0>2} or {year}-{first:0>2}-{second:0>2}. Write dates so, "
            "or end the header with (dd/mm/yyyy) or (mm/dd/yyyy)."
        )
    _refuse_a_spreadsheets_guess(cells, has_order, where)
    if not any(np.array_equal(years, fitting[0]) for years in by_format.values()):
        formats = [
            next(k for k, x in by_format.items() if x[i] == y) for i, y in enumerate(fitting[0])
        ]
        row = next(i for i, name in enumerate(formats) if name != formats[0])
        doubt(
            "formats",
            f"{where(row)} has {texts[row]!r}, which is read as {formats[row]}, but the first date "
            f"is {formats[0]}. Write all dates alike.",
        )
    return fitting[0]


def without_time_of_day(text: str) -> str:
    text = text.lower()
    whole = _BEFORE_TIME.match(text)
    return whole[1] if whole else _NO_FIELD.sub(" ", text)


def _fields(text: str) -> list[str]:
    """A date's year, month and day as they are written."""
    if _NUMBER.fullmatch(text):
        return []  # among dates, 2024.5 is not May
    date = re.sub(r"^(\d{4})(\d\d)(\d\d)(t.*)?", r"\1-\2-\3", without_time_of_day(text))
    return re.findall(r"q[1-4]|^[1-4]q|\d+|[^\W\d_]+", date)


def _year(fields: list[str], form: str) -> float:
    """The decimal year at which the day or the month begins; NaN if the format does not fit."""
    if len(fields) != len(names := form.split("-")):
        return np.nan
    named = {"day": "1"} | dict(zip(names, fields, strict=True))
    try:
        month = _MONTHS.get(named["month"]) or int(named["month"])
        date = datetime.date(int(named["year"]), month, int(named["day"]))
    except (ValueError, OverflowError):
        return np.nan
    if not _FIRST_YEAR <= date.year <= LAST_YEAR:
        return np.nan
    return date.year + (date.timetuple().tm_yday - 1) / (365 + calendar.isleap(date.year))


def _refuse_seasons(texts: list[str], where: Where) -> None:
    spans = [re.fullmatch(r"(\d{4}) ?[-/–] ?(\d{4}|\d\d?)", text) for text in texts]
    if all(span and str(int(span[1]) + 1).endswith(span[2]) for span in spans):
        month = ", or a year and a month" if all(x and int(x[2]) <= 12 for x in spans) else ""
        raise ValueError(
            f"{where(0)} has {texts[0]!r}, which could be a season that runs into the next "
            f"year{month}. Give the date of each survey, as 2024-06-30."
        )


def _refuse_misfit(readings: dict[str, np.ndarray], texts: list[str], where: Where) -> NoReturn:
    misfits = {name: np.isnan(years) for name, years in readings.items()}
    unreadable = np.logical_and.reduce(list(misfits.values()))
    if not unreadable.any():
        rows = {name: int(misfit.argmax()) for name, misfit in misfits.items()}
        raise ValueError(
            "No one format fits all dates: "
            + ", and ".join(f"{where(i)} has {texts[i]!r}, not {name}" for name, i in rows.items())
            + f". {_FIX}"
        )
    is_number = np.array([bool(_NUMBER.fullmatch(text)) for text in texts])
    row = int((~is_number if is_number.mean() >= 0.5 else unreadable).argmax())
    raise ValueError(
        f"{where(row)} has {texts[row]!r} as its year. Give all as years, or all as dates with a "
        f"year of four digits, in one of the orders {', '.join(FORMATS)}."
    )


def _refuse_a_spreadsheets_guess(cells: list[Cell], has_order: np.ndarray, where: Where) -> None:
    dates = {row: cell for row, cell in enumerate(cells) if isinstance(cell, datetime.date)}
    for row, date in dates.items():
        serial = (datetime.date(date.year, date.month, date.day) - _EXCEL_DAY_ZERO).days
        if _FIRST_YEAR <= serial <= LAST_YEAR:
            raise ValueError(
                f"{where(row)} has the date {date:%Y-%m-%d}, which is the year {serial} in a cell "
                "with a date's format. Format the column as numbers."
            )
        # It turns what fits its own order into dates, and leaves the rest as text.
        if has_order.any() and date.day != date.month and all(x.day <= 12 for x in dates.values()):
            raise ValueError(
                f"{where(row)} has a date where others are text, so the spreadsheet may have "
                f"swapped its day and month: {date:%Y-%m-%d} or {date:%Y-%d-%m}. {_FIX}"
            )


def _check_gaps(years: np.ndarray, texts: list[str], where: Where) -> None:
    order = np.argsort(years)
    if (gaps := np.diff(years[order])).max(initial=0) > _LONG_GAP:
        before, after = order[gaps.argmax() :][:2]
        problem = (
            f"{where(after)} has {texts[after]}, which as a year is {gaps.max():,.0f} years after "
            f"the survey before it, of {texts[before]}. {_FIX}"
        )
        if gaps.max() > _IMPOSSIBLE_GAP:
            raise ValueError(problem)
        doubt("gap", problem)
