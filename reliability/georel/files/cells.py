"""What one cell holds: a number in any common notation, a name, a unit."""

import math
import re
import unicodedata
from collections.abc import Iterable

Cell = str | float  # a float only where a workbook stored a number
TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}

_PLAIN = re.compile(r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:[, '][0-9]{3})+(?:\.[0-9]*)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:[. '][0-9]{3})+(?:,[0-9]*)?"),
}
_OTHER_MARK = {".": ",", ",": "."}
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '"
)

_UNIT = (
    r"(?:[cm]?m|ft|feet|met(?:er|re)s?|[kmg]?pa|bar|psi|[kpt]sf|deg(?:rees?)?|°|%"
    r"|(?:[km]?n|kgf?|tf?|mg|g)(?:/[cm]?m\^?[23]?)?|knm(?:/m)?|kpa/m)"
)
_IS_UNIT = re.compile(rf"{_UNIT}(?: ?(?:bgl|bsf|bsb|bml|aod|od))?", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_TRAILING = re.compile(rf"(.+?)(?:\s*[,/]\s*|\s+in\s+|\s+)({_UNIT})", re.IGNORECASE)
_SUFFIXED = re.compile(rf"(.*[0-9])\s*({_UNIT})", re.IGNORECASE)
_LONGEST_NAME = 200  # anything longer is prose, and is kept from the patterns above


def number(cell: Cell, decimal: str = ".") -> float | None:
    """The finite number that `cell` spells with this decimal mark, if it spells one."""
    if isinstance(cell, float):
        return cell if math.isfinite(cell) else None
    if len(cell) > 64:
        return None
    text = (cell if cell.isascii() else cell.translate(_TO_ASCII)).strip()
    other = _OTHER_MARK[decimal]
    if other in text or not _PLAIN.fullmatch(text):
        if not _GROUPED[decimal].fullmatch(text):
            return None
        text = text.replace(other, "").replace(" ", "").replace("'", "")
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: Cell) -> bool:
    """Whether `cell` is a number with either decimal mark."""
    return number(cell, ".") is not None or number(cell, ",") is not None


def readings(cell: Cell) -> dict[str, float]:
    """The number that `cell` spells with each decimal mark that suits it."""
    return {mark: value for mark in ".," if (value := number(cell, mark)) is not None}


def decimal_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that these cells prove. 1,5 proves a comma, and 1,500 proves nothing."""
    return {mark for found in map(readings, cells) if len(found) == 1 for mark in found}


def text(cell: Cell) -> str:
    """The cell as a person sees it."""
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def plain(cell: Cell) -> str:
    """The cell's text, without the differences that nobody can see."""
    return unicodedata.normalize("NFC", text(cell)).replace("\u00a0", " ").strip("\x00\u200b ")


def tidy(name: str) -> str:
    """`name` with full-width forms, superscripts and runs of spaces made plain."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").split())


def key(name: str) -> str:
    """What two spellings of one name share: no case, spaces, underscores or hyphens."""
    return re.sub(r"[\s_-]+", "", tidy(name).casefold())


def split_unit(header: str) -> tuple[str, str | None]:
    """The name and the unit in a header such as `su (kPa)`, `su [kPa]` or `su, kPa`."""
    header = tidy(header)
    if len(header) <= _LONGEST_NAME:
        match = _BRACKETED.fullmatch(header) or _TRAILING.fullmatch(header)
        if match and match[1]:
            return match[1].rstrip(" ,_"), match[2].strip() or None
    return header, None


def as_unit(cell: Cell) -> str | None:
    """The unit, if the cell holds a well-known one or anything in brackets."""
    label = tidy(text(cell))
    if len(label) > _LONGEST_NAME:
        return None
    match = _BRACKETED.fullmatch(label)
    if match and not match[1] and not is_number(match[2]):
        return match[2].strip()
    return label if _IS_UNIT.fullmatch(label) else None


def split_quantity(cell: Cell) -> tuple[str, str] | None:
    """The number and the unit in a cell such as `12.5 kPa`. A percentage is not split: 20% is not 20."""
    match = _SUFFIXED.fullmatch(tidy(cell)) if isinstance(cell, str) and len(cell) <= 64 else None
    return (match[1], match[2]) if match and match[2] != "%" and is_number(match[1]) else None
