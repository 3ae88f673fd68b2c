"""Factors from the units that files state to metres and kilopascals."""

import re

from georel.files.cells import as_unit, tidy

_GRAVITY = 9.80665
_PSF = 0.45359237 * _GRAVITY / 0.3048**2 / 1000

_LENGTHS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "feet": 0.3048, "in": 0.0254}
_LENGTHS |= dict.fromkeys(("meter", "meters", "metre", "metres"), 1.0) | {"м": 1.0}
_LENGTHS |= {"centimeter": 0.01, "centimetre": 0.01, "millimeter": 0.001, "millimetre": 0.001}
_ANGLE = re.compile(r"°|degrees?")
_BELOW_GROUND = re.compile(r"(bgl|bgs|bsf|bsb|bml|-mv|below(ground|sea(bed|floor)|mudline|surface)(level)?)$")

# A bare "ton/ft2" or "t/ft2" is left out: the short and the long ton differ by 12%.
_STRESSES = {
    name: factor
    for factor, names in (
        (0.001, "pa n/m2 pascal"),
        (1.0, "kpa kn/m2 kn/sqm knm-2 kilopascal кпа"),
        (1000.0, "mpa mn/m2 n/mm2 mnm-2 megapascal мпа"),
        (100.0, "bar"),
        (_GRAVITY, "tf/m2 t/m2"),
        (10 * _GRAVITY, "kgf/cm2 kg/cm2 ksc"),
        (_PSF, "psf lb/ft2 lbf/ft2"),
        (144 * _PSF, "psi"),
        (1000 * _PSF, "ksf kip/ft2"),
        (2000 * _PSF, "tsf"),
    )
    for name in names.split()
}


_FORCES = dict.fromkeys(("t", "tf", "tonne", "tonnes", "ton", "tons"), "t")
_FORCES |= dict.fromkeys(("kip", "kips"), "kip") | dict.fromkeys(("lb", "lbs", "lbf"), "lb")


def _plain(unit: str) -> str:
    """The unit without its spelling, or a gloss that says the same, as in `MPa (megaPascal)`."""
    plain = re.sub(r"[\s^.·*]", "", tidy(unit).casefold().replace("−", "-"))
    symbol, _, gloss = plain.removesuffix(")").partition("(")
    same = any(symbol in known and known[symbol] == known.get(gloss) for known in (_LENGTHS, _STRESSES))
    return symbol if same or _BELOW_GROUND.fullmatch(gloss) else plain


def spelled(unit: str | None) -> str | None:
    """The unit, with the two commonest in their proper case."""
    return unit and {"kpa": "kPa", "mpa": "MPa"}.get(_plain(unit), unit)


def metres(unit: str) -> float | None:
    """Metres in one `unit`, or None if it is not a known length. A level, as in m AOD, is not one."""
    return _LENGTHS.get(_BELOW_GROUND.sub("", _plain(unit)).rstrip(","))


def kilopascals(unit: str) -> float | None:
    """Kilopascals in one `unit`, or None if it is not a known stress."""
    return _STRESSES.get(_plain(unit))


def _is_unit(unit: str) -> bool:
    return bool(as_unit(unit) or kilopascals(unit) or _plain(unit) in _FORCES)


def conflict(first: str | None, second: str | None) -> bool:
    """Whether these are two different units. kPa and kN/m² are one, and a remark in brackets is none."""
    if not first or not second or not all(map(_is_unit, (first, second))):
        return False
    if _ANGLE.sub("deg", _plain(first)) == _ANGLE.sub("deg", _plain(second)):
        return False
    if _FORCES.get(_plain(first), 1) == _FORCES.get(_plain(second), 2):
        return False
    return not any(factor(first) and factor(first) == factor(second) for factor in (metres, kilopascals))
