"""Text as people save and type it: encodings, numbers and names."""

import codecs
import difflib
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from bolo_ros.model.errors import InputError

MAX_NAME_LENGTH = 64

#: A number such as 1,500 or 1.500, whose mark may be a decimal one or may group thousands.
MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {b"PK\x03\x04": "a workbook or a zip archive", b"\x1f\x8b": "compressed with gzip"}
#: Another code page, read as Windows-1252, gives long runs of non-ASCII characters, and signs
#: beside accented letters. Western names have neither.
_HIGH, _SIGN = "[\x80-\xffŒœŠšŸŽžƒˆ˜‚„†‡‰‹›•€™]", "[¢-¨¬¯±´¶¸¹¼-¾ˆ˜†‡‰]"
_GARBLED = re.compile(f"{_HIGH}{{4}}|{_HIGH}{_SIGN}|{_SIGN}{_HIGH}|[ƒ\ufffd]")
#: How a formula starts. Apostrophes before it count too, so that `plain_name` can undo `text_cell`.
_FORMULA = re.compile(r"'*\s*[=+\-@]")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("as_windows_1252", _as_windows_1252)


def _encoding(start: bytes) -> tuple[str, str]:
    """Return the codec and the error handler for a file that starts with these bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding, "replace"
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(start) / 3 > start.count(0) - zeros.count(0):
            return encoding, "replace"
    return "utf-8-sig", "as_windows_1252"


@contextmanager
def open_text(path: str | Path) -> Iterator[TextIO]:
    """Open a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with any kind of line end."""
    try:
        with open(path, "rb") as file:
            start = file.peek(256)[:256]
            for magic, kind in _NOT_TEXT.items():
                if start.startswith(magic):
                    raise InputError(f"{path}: is {kind}; save it as plain text")
            yield io.TextIOWrapper(file, *_encoding(start))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def quoted(text: str) -> str:
    """Return a user's text for a message: short, in quotes, and with control characters escaped."""
    return repr(text if len(text) <= 40 else text[:40] + "...")


def parse_number(text: str, *, comma_is_decimal: bool = False) -> float:
    """Return the value of 25, 5e1, 010, 2,5 or the like, or raise ValueError with the cause.

    Only `comma_is_decimal` settles what 1,500 means. NaN and infinity are returned as they are.
    """
    plain = unicodedata.normalize("NFKC", text).strip().replace("\u2212", "-")
    if "," in plain and not comma_is_decimal and MAYBE_THOUSANDS.fullmatch(plain):
        raise ValueError(two_readings(plain))
    try:
        return float(re.sub(r"(?i)\.(?=nan|inf)", "", plain).replace(",", "."))
    except ValueError:
        pass
    if not plain:
        raise ValueError("the number is missing")
    hint = ""
    if re.fullmatch(r"[-+]?\d+([.,' ]\d{3})+([.,]\d*)?", plain):
        hint = "; leave out the thousands separator"
    elif re.fullmatch(r"[-+]?[\d.,]+ ?[^\d\s]{1,6}", plain):
        hint = "; write the number alone, in the unit that ends the name"
    raise ValueError(f"{quoted(text)} is not a number{hint}")


def parse_finite(text: str) -> float:
    """Return the value of a number that is neither NaN nor infinite."""
    if not math.isfinite(value := parse_number(text)):
        raise ValueError(f"{quoted(text)} is not a finite number")
    return value


def two_readings(number: str) -> str:
    """Explain why a number that matches `MAYBE_THOUSANDS` is refused."""
    whole, fraction = re.split("[.,]", number)
    return (
        f"{number!r} may mean {whole}.{fraction} or {whole}{fraction}; use one decimal mark "
        "throughout, preferably the point, and no thousands separator"
    )


def parse_name(text: str) -> str:
    """Return a name trimmed and with its accents composed, or raise ValueError with the cause."""
    name = unicodedata.normalize("NFC", text).replace("\xa0", " ").strip("\0\ufeff\u200b").strip()
    if not name:
        raise ValueError("the name is empty")
    if len(name) > MAX_NAME_LENGTH:
        raise ValueError(f"{quoted(name)} is longer than the limit of {MAX_NAME_LENGTH} characters")
    if _GARBLED.search(name):
        raise ValueError(f"{quoted(name)} is in an unknown encoding; save the file as UTF-8")
    if any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in name):
        raise ValueError(f"{quoted(name)} holds a line break or another control character")
    return name


def text_cell(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    return "'" + name if _FORMULA.match(name) else name


def plain_name(cell: str) -> str:
    """Return the name that `text_cell` was given."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def fold_name(name: str) -> str:
    """Return what two spellings of one name share: letter case and width do not count."""
    return unicodedata.normalize("NFKC", name).casefold()


def fold_key(key: str) -> str:
    """Return a key or a column's name in snake case: `X (m)` is `x_m`."""
    return re.sub(r"[\W_]+", "_", fold_name(key)).strip("_")


def looks_like_ours(key: str) -> bool:
    """Tell whether a folded key or column ends in one of our units, or has one of our words."""
    units, words = (
        "m|mm|s|ms|px|deg|m?rad|mps|radps",
        "zoom|focal|sigma|gimbal|mount|heading|motion",
    )
    return bool(re.fullmatch(f".*_({units})|(.*_)?({words}).*|pan|tilt", key))


def nearest(word: str, known: Iterable[str], *, likeness: float = 0.0) -> str | None:
    """Return the known word most like this one, if its likeness (0 to 1) is enough."""
    by_folded = {fold_name(other): other for other in known}
    word = fold_name(word)[:MAX_NAME_LENGTH]
    # A key typed without its unit, or with another one, is nearest to the key with the same stem.
    stems = (word, word.rpartition("_")[0] or word)
    same_stem = [other for other in by_folded if other.rpartition("_")[0] in stems]
    close = difflib.get_close_matches(word, by_folded, 1, max(likeness, 0.85))
    close = close or difflib.get_close_matches(word, same_stem, 1, 0.0)
    close = close or difflib.get_close_matches(word, by_folded, 1, likeness)
    return by_folded[close[0]] if close else None
