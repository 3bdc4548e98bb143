"""Numbers as people spell them: 1234.5, 1,234.5, 1234,5, 1.234,5, 1 234,5 and 1'234.5."""

import re
import unicodedata

# Spaces and apostrophes between thousands. The surrogates are a code page's own such bytes.
_GAP = "[ '\N{RIGHT SINGLE QUOTATION MARK}\udca0\udc92]"
_MISSING = {"", "nan", "-nan", "na", "n/a", "null", "none", "-", "--", "?", ".", "\N{EM DASH}"}
_MISSING |= {"<na>", "\N{EN DASH}", "#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#null!"}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:[{thousands}]|{_GAP})\d{{3}})+)"
    fraction = r"\.\d*" if decimal == "." else r",\d+"  # a comma at the end is a delimiter
    digits = rf"(?:{whole}(?:{fraction})?|[{decimal}]\d+)"
    return re.compile(rf"[-+]?(?:{digits}(?:e[-+]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)


_SPELLED_WITH = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_SEPARATORS = {".": re.compile(f",|{_GAP}"), ",": re.compile(rf"\.|{_GAP}")}


def is_missing(text: str) -> bool:
    """Tell an empty cell, NaN, n/a or a spreadsheet's error value."""
    return text.lower() in _MISSING


def is_number(text: str) -> bool:
    """Tell a number with either decimal mark."""
    return bool(marks(text))


def mostly_numbers(texts: list[str]) -> bool:
    """Go by the majority, so that a mistyped cell is reported instead of hiding its column."""
    return 2 * sum(map(is_number, texts)) >= len(texts) > 0


def marks(text: str) -> str:
    """Return the decimal marks under which the text is a number: both for 12 and for 1,234."""
    text = _plain(text)
    point, comma = _SPELLED_WITH["."].fullmatch(text), _SPELLED_WITH[","].fullmatch(text)
    return ("." if point else "") + ("," if comma else "")


def parse(text: str, decimal: str) -> float:
    """Return the value of a text whose ``marks`` include ``decimal``."""
    return float(_SEPARATORS[decimal].sub("", _plain(text)).replace(",", "."))


def _plain(text: str) -> str:
    """Fold full-width digits, no-break spaces and the typographic minus to ASCII."""
    if text.isascii() or any(unicodedata.category(letter) == "No" for letter in text):
        return text  # folding would read 10² as 102
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
