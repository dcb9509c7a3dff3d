"""Times and coordinates as cameras and people write them. A fault raises ValueError."""

import re
from datetime import datetime, timezone

from pydantic import TypeAdapter, ValidationError

from bolo_ros.model.text import parse_number, quoted

#: ISO 8601, or the same with the colons of EXIF or with slashes in the date.
_DATE = re.compile(r"(\d{4})[-:/](\d\d?)[-:/](\d\d?)[T ]+(\d\d?)(:[\d:.,]+) ?(Z|UTC|[-+][\d:]+)?")
#: With points the day comes first. With slashes it may or may not, so that is refused.
_DAY_FIRST = re.compile(r"^(\d\d?)\.(\d\d?)\.(\d{4})")
_TIME_OF_DAY = re.compile(r"(\d\d?):([0-5]\d):([0-5]\d([.,]\d+)?)")
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_DEGREES = re.compile(
    rf"([-+NSEW]?) *{_NUMBER}(?: *(?:DEG|[D°º:])| |(?![\d.,])) *"
    rf"(?:{_NUMBER} *['′’:]? *(?:{_NUMBER} *(?:[\"″”]|'')?)?)? *([NSEW]?)"
)
_DATETIME = TypeAdapter(datetime)


def parse_time(text: str) -> float:
    """Return seconds: a number as it is, a time of day since midnight, and a date since 1970.

    A date that names no time zone is taken as UTC.
    """
    if clock := _TIME_OF_DAY.fullmatch(text):
        seconds = parse_number(clock[3], comma_is_decimal=True)
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + seconds
    if date := _DATE.fullmatch(_DAY_FIRST.sub(r"\3-\2-\1", text.upper())):
        iso = "{}-{:0>2}-{:0>2}T{:0>2}{}{}".format(*date.groups("")).replace("UTC", "Z")
        try:
            moment = _DATETIME.validate_python(iso)
        except ValidationError:
            raise ValueError(f"{quoted(text)} is not a date and time that exists") from None
        return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()
    if re.search(r"\d:\d|\d[-/.]\w+[-/.]\d", text):
        raise ValueError(f"{quoted(text)} is not seconds, or a time such as 2026-05-02 09:59:20")
    return parse_number(text, comma_is_decimal=True)


def parse_degrees(hemispheres: str, text: str) -> float:
    """Return the value of -34.5, 34.5 S, S 34° 30.0' or 34 deg 30' 0" S.

    `hemispheres` is "NS" for a latitude, and "EW" for a longitude.
    """
    if not (match := _DEGREES.fullmatch(text.upper().replace("\u2212", "-").replace("\xa0", " "))):
        return parse_number(text, comma_is_decimal=True)
    before, *typed, after = match.groups("")
    if (before and after) or before + after not in ("", "+", "-", *hemispheres):
        needs = " or ".join(hemispheres)
        raise ValueError(f"{quoted(text)} needs either a sign, or one of the letters {needs}")
    parts = [parse_number(part, comma_is_decimal=True) for part in typed if part]
    if any(part > 60 for part in parts[1:]) or not all(part.is_integer() for part in parts[:-1]):
        raise ValueError(f"{quoted(text)} is not in degrees, minutes and seconds")
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if before + after in ("-", "S", "W") else size
