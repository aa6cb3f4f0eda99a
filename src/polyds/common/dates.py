"""Dates and times as loggers and spreadsheets write them.

A column is read as a whole, since one date often cannot tell its day from its month. General
parsers decide that date by date, and in silence.
"""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone

from polyds.common.names import shorten

SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}
# English, German, French and Spanish, without accents. Any start of three letters or more will do.
_MONTHS = [
    "january januar janvier enero",
    "february februar fevrier febrero",
    "march marz maerz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
]
_WORD, _DAY, _YEAR = r"[^\W\d_]{3,10}\.?", r"\d\d?(?:st|nd|rd|th|\.)?", r"(?:\d{4}|\d\d)"
DAY = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?(?P<day>"
    rf"\d{{4}}[-/.](?:\d\d?|{_WORD})[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]{_YEAR}"
    rf"|{_DAY}[-/ ]?{_WORD},?[-/ ]?{_YEAR}|{_WORD}[-/ ]+{_DAY},?[-/ ]+{_YEAR}"
    rf"|\d{{4}}-\d\d|\d\d?/\d{{4}}|{_WORD}[- ]\d{{4}}|\d{{8}}(?=T))"
)
CLOCK = (
    r"(?P<clock>\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?|(?<=T)\d{4}(?:\d\d)?|\d\d?(?= ?[ap]\.?m))"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
    r"(?P<zone> ?(?:Z|UTC|GMT)(?:[+-]\d\d?(?::?\d\d)?)?|[+-]\d\d(?::?\d\d)?"
    r"| [+-]\d\d:\d\d| [+-][01]\d[03]0)?"
)
_DATE = re.compile(rf"{DAY}(?:(?:[T_]|,? +){CLOCK})?", re.IGNORECASE)
_CLOCK = re.compile(CLOCK, re.IGNORECASE)
_DIGITS = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:(\d\d)(\d\d)?(\d\d)?)?")
_ADVICE = "write the dates as 2024-03-01 or 2024-03-01 14:30"
# Where a text stands, such as "line 5", and the text.
Entry = tuple[str, str]


def is_date(text: str) -> bool:
    """Whether it has the form of one."""
    found = _DATE.fullmatch(text)
    return found is not None and all(map(_month_number, _words(found["day"])))


def is_clock(text: str) -> bool:
    return _CLOCK.fullmatch(text) is not None


def with_separators(text: str) -> str:
    """A date that is all digits, as 20240301 or 202403011430 is, in the usual form."""
    found = _DIGITS.fullmatch(text)
    return "{}-{}-{} {}:{}:{}".format(*found.groups("00")) if found else text


def read_dates(entries: Sequence[Entry]) -> list[datetime]:
    """Raises ValueError, with the place, unless they can be read in just one way."""
    for place, text in entries:
        if not is_date(text):
            raise ValueError(f"{place}: {shorten(text)} is not a date; {_ADVICE}")
    readings = [_read_until_fault(entries, order) for order in ("dmy", "mdy", "ymd")]
    dates = max(readings, key=len)
    if len(dates) < len(entries):
        place, text = entries[len(dates)]
        can_be = any(_read_until_fault([(place, text)], order) for order in ("dmy", "mdy"))
        cause = "has day and month in another order than those before it" * can_be
        raise ValueError(f"{place}: {shorten(text)} {cause or 'does not exist'}; {_ADVICE}")
    for other in (own for own in readings if len(own) == len(entries)):
        for (place, text), one, another in zip(entries, dates, other, strict=True):
            if one != another:
                raise ValueError(
                    f"{place}: the date {shorten(text)} is ambiguous: it could be {one:%Y-%m-%d} "
                    f"or {another:%Y-%m-%d}, and no other date tells which; {_ADVICE}"
                )
    for (place, text), date in zip(entries, dates, strict=True):
        if (date.tzinfo is None) != (dates[0].tzinfo is None):
            raise ValueError(
                f"{place}: of {shorten(text)} and {shorten(entries[0][1])}, only one has a zone"
            )
    return dates


def elapsed(dates: Sequence[datetime], start: datetime, unit: str) -> list[float]:
    """If only one side has a time zone, the start is taken in that of the first date."""
    if start.tzinfo is None or dates[0].tzinfo is None:
        start = start.replace(tzinfo=dates[0].tzinfo)
    return [(date - start) / timedelta(seconds=SECONDS[unit]) for date in dates]


def _read_until_fault(entries: Sequence[Entry], order: str) -> list[datetime]:
    dates, days = [], dict[str, datetime]()
    with suppress(ValueError, OverflowError):
        for _, text in entries:
            found = _DATE.fullmatch(text)
            assert found is not None
            if found["day"] not in days:
                days[found["day"]] = _day(found["day"], order)
            dates.append(_with_clock(days[found["day"]], found))
    return dates


def _day(text: str, order: str) -> datetime:
    """The `order` of day, month and year counts only where the text leaves it open."""
    numbers = re.findall(r"\d+", text)
    if len(numbers[0]) == 8:
        return datetime.strptime(text, "%Y%m%d")
    if words := _words(text):
        numbers.insert(1, str(_month_number(words[0])))
        order = "ymd" if len(numbers[0]) == 4 else "dmy"
    elif len(numbers[0]) == 4:
        order = "ymd"
    elif len(numbers) == 2:
        order = "myd"
    elif order == "ymd" and not re.fullmatch(r"\d\d-\d\d-\d\d", text):
        raise ValueError("only dashes follow a short year")
    elif order == "mdy" and "." in text:
        raise ValueError("dates with points start with the day")
    year, month, day = (int([*numbers, "1"][order.index(part)]) for part in "ymd")
    # As in POSIX, short years run from 1969 to 2068.
    return datetime(year if year > 99 else 1969 + (year - 69) % 100, month, day)


def _with_clock(day: datetime, found: re.Match[str]) -> datetime:
    if not (clock := found["clock"]):
        return day
    parts = clock.replace(",", ".").split(":") if ":" in clock else re.findall(r"\d\d?", clock)
    hours, minutes, seconds = map(float, [*parts, "0", "0"][:3])
    if found["half"] and hours <= 12:
        hours = hours % 12 + 12 * (found["half"].lower() == "p")
    if minutes > 59 or seconds >= 61 or (hours, minutes, seconds) > (24, 0, 0):
        raise ValueError("no such time")
    date = day + timedelta(hours=hours, minutes=minutes, seconds=seconds)
    if not found["zone"]:
        return date
    shift = re.search(r"([+-])(\d\d?):?(\d\d)?$", found["zone"])
    sign, ahead, more = shift.groups("0") if shift else "+00"
    offset = timedelta(hours=int(sign + ahead), minutes=int(sign + more))
    return date.replace(tzinfo=timezone(offset))


def _words(day: str) -> list[str]:
    return re.findall(r"[^\W\d_]{3,}", day)


def _month_number(word: str) -> int:
    """0 if the word names no month, or several."""
    plain = unicodedata.normalize("NFKD", word.lower()).encode("ascii", "ignore").decode()
    found = [k for k, names in enumerate(_MONTHS, 1) if f" {plain}" in f" {names}"]
    return found[0] if len(found) == 1 else 0
