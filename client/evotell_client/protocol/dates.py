"""Dates and times as people write them. All dates of a column have their fields in one order."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from evotell_client.protocol.fields import quote

# How each month's name begins in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    *("jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|mrt|maa", "apr|avr|abr", "ma[yig]|mei"),
    *("jun|juin|giu", "jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ck]t|ott|out", "nov"),
    "d[eé][cz]|dic",
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_COMPACT = re.compile(r"((?:18|19|2[01])\d\d)(\d\d)(\d\d)(?:[T ]?(\d\d)(\d\d)?(\d\d)?)?")
_JOINED = re.compile(r"(\d\d?)([^\W\d]{3})(\d{4}|\d\d)(?:[:,\s]+(.+))?")  # as in 27Oct2015
_WRITTEN = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?
        (?P<first>\d{1,4}|[^\W\d]{3,})(?:st|nd|rd|th)?(?P<mark>[-/.,\s年]+)
        (?P<second>\d{1,4}|[^\W\d]{3,})(?:st|nd|rd|th|月$)?
        (?:[-/.,\s月]+(?P<third>\d{1,4})[.日]?)?
        (?:[T,_\s]+(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<seconds>\d\d(?:[.,]\d+)?))?)?
           \s*(?P<half>[ap]m)?\s*(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?""",
    re.VERBOSE | re.IGNORECASE,
)
_CENTURY_TURNS_AT = 69  # as in POSIX: the year 68 is 2068, and 69 is 1969


class AmbiguousDateError(ValueError):
    def __init__(self, text: str, readings: Sequence[datetime], formats: Sequence[str]) -> None:
        days = " or ".join(reading.date().isoformat() for reading in readings)
        super().__init__(f"{quote(text)} may be {days}")
        self.formats = formats  # for `strptime`, one for each reading


def read_dates(texts: Sequence[str], *, short_years: bool = False) -> list[datetime] | None:
    """None if these are no dates. A ValueError names one that is wrong or can be read two ways."""
    if _ISO.match(texts[0]):
        with suppress(ValueError):
            return list(map(datetime.fromisoformat, texts))
    matches = [_WRITTEN.fullmatch(_spelt_out(text)) for text in texts]
    by_order: dict[str, list[datetime | None]] = {
        order: [match and _date(match, order, short_years) for match in matches]
        for order in ("ymd", "dmy", "mdy")
    }
    fullest = min(by_order.values(), key=lambda dates: dates.count(None))
    if 2 * fullest.count(None) >= len(texts):
        return None
    if None in fullest:
        raise ValueError(f"{quote(texts[fullest.index(None)])} is no date like the others")
    valid = {order: list(filter(None, dates)) for order, dates in by_order.items() if all(dates)}
    for match, *readings in zip(filter(None, matches), *valid.values(), strict=True):
        if len(set(readings)) > 1:
            raise AmbiguousDateError(match[0], readings, [_format(match, o) for o in valid])
    dates = next(iter(valid.values()))
    has_long_years = any(re.search(r"\b\d{4}\b", match[0]) for match in matches if match)
    return dates if has_long_years else _as_one_span(dates)


def end_of(text: str, start: datetime, pattern: str | None = None) -> datetime:
    """The last moment of the day, month or year that a text names. A time is only itself."""
    if match := _WRITTEN.fullmatch(_spelt_out(text)):
        pattern = "%H" if match["hour"] else "%d" if match["third"] else "%m"
    if not pattern or re.search("%[HIXc]", pattern):
        return start
    if re.search("%[djx]", pattern):
        return start + timedelta(days=1, microseconds=-1)
    years, month = divmod(start.month if re.search("%[mbB]", pattern) else 12, 12)
    return start.replace(year=start.year + years, month=month + 1) - timedelta(microseconds=1)


def write_dates(dates: Sequence[datetime]) -> list[str]:
    """In ISO 8601. Those with a time zone are given in UTC."""
    if len({date.tzinfo is None for date in dates}) > 1:
        raise ValueError("some of the dates have a time zone, and others have none")
    if dates[0].tzinfo:
        return [date.astimezone(UTC).isoformat() for date in dates]
    return [date.isoformat().removesuffix("T00:00:00") for date in dates]


def _as_one_span(dates: list[datetime]) -> list[datetime]:
    """For years of two digits: 60 to 79 are 1960 to 1979, though 60 alone is 2060."""
    years = sorted({date.year for date in dates})
    gap, first = max(((b - a, b) for a, b in pairwise(years)), default=(0, 0))
    if gap <= years[0] + 100 - years[-1] or first <= datetime.now(UTC).year:
        return dates
    return [date.replace(year=date.year - 100) if date.year >= first else date for date in dates]


def _spelt_out(text: str) -> str:
    """With marks between the fields."""
    if match := _COMPACT.fullmatch(text := text.strip()):
        time = ":".join(filter(None, match.groups()[3:]))
        return f"{'-'.join(match.groups()[:3])} {time}".strip()
    if match := _JOINED.fullmatch(text):
        return " ".join(filter(None, match.groups()))
    return text


def _date(match: re.Match[str], order: str, short_years: bool) -> datetime | None:
    """None if the fields cannot be in this order. A month without a day is its first day."""
    given = list(filter(None, match.group("first", "second", "third")))
    order = "ymd" if given[0].isdecimal() and len(given[0]) == 4 else order
    fields = dict(zip(order if match["third"] else order.replace("d", ""), given, strict=True))
    year, month, day = fields["y"], fields["m"].lower(), fields.get("d", "1")
    named = (n for n, start in enumerate(_MONTHS, 1) if re.match(start, month))
    number = int(month) if month.isdecimal() else next(named, 0)
    if len(year) != 4 and not (short_years and len(year) == 2 and match["third"]):
        return None
    # With points the day comes first, and so it does before a month's name.
    is_day_first = (match["mark"].startswith(".") or not month.isdecimal()) and given[0].isdecimal()
    if (is_day_first and order != "dmy" and len(given[0]) < 4) or len(day) > 2:
        return None
    if not match["third"] and month.isdecimal() and match["mark"] not in "-/年":
        return None  # It is a number, such as 2015.5.
    with suppress(ValueError):
        century = 0 if len(year) == 4 else 1900 if int(year) >= _CENTURY_TURNS_AT else 2000
        zone = match["zone"] and re.sub("(?i)z|utc|gmt", "+00:00", match["zone"])
        midnight = datetime.fromisoformat(
            f"{century + int(year):04}-{number:02}-{int(day):02}T00:00{zone or ''}"
        )
        return midnight + _time_of_day(match)
    return None


def _time_of_day(match: re.Match[str]) -> timedelta:
    """24:00 is the end of the day."""
    hour, minute = int(match["hour"] or 0), int(match["minute"] or 0)
    seconds = float((match["seconds"] or "0").replace(",", "."))
    if hour > (12 if match["half"] else 24) or minute > 59 or seconds > 60:
        raise ValueError("it is no time of the day")
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "pm")
    return timedelta(hours=hour, minutes=minute, seconds=seconds)


def _format(match: re.Match[str], order: str) -> str:
    has_long_year = any(len(field or "") == 4 for field in match.group("first", "third"))
    day = match["mark"].join(f"%{field}" for field in order)
    fields = ["%I" if match["half"] else "%H", "%M", "%S"]
    time = ":".join(fields[: len(list(filter(None, match.group("hour", "minute", "seconds"))))])
    text = f"{day} {time}{' %p' if match['half'] else ''}".strip()
    return text.replace("%y", "%Y") if has_long_year else text
