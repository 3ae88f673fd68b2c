"""What the name of a column, or of an input, says that it holds."""

import re

from georel.files import cells
from georel.files.units import kilopascals

SU, QU, REMOULDED = "an undrained strength", "an unconfined compressive strength", "a remoulded strength"
NO_STRESS, UNNAMED = "a quantity that is not a stress", "an unnamed quantity"

_SU = r"\b([sc] ?u(v|fv|a|c|e|p|dss)?[0-9]*)\b"
_INDEX_TESTS = {
    "a water content": r"^(w[nc0]?|n?mc)\b|\bwater\b|moisture|含水|함수비|влажност|wassergehalt|vanninnhold"
    r"|vattenkvot|vesipitoisuus|watergehalte|teneur en eau|humedad",
    "a consistency limit or index": r"^(ll|pl|pi|li|ip|il|ic|w ?[lp])\b|liquid|plastic|atterberg"
    r"|[液塑]性|[液塑]限",
    "a blow count": r"^n1?( ?[0-9]{2,3})?\b|\bspt|\bblows?\b|^n[値值치]|标贯|击数|打撃|schlagzahl",
    "a grading or an organic content": r"\b(fines|organic|loi|ignition|content|d[1-6]0)\b|細粒分|強熱減量",
}
_SENSITIVITY = "a sensitivity"
# The first that matches is taken. A name with su in it is a strength, unless a row above that one says not.
_PATTERNS = {
    _SENSITIVITY: r"^s ?t$|sensitiv|sensitiiv|鋭敏比|灵敏度|예민비",
    REMOULDED: r"\b(rem|res|remou?lded|residual|disturbed|[scq] ?u ?r(em|es)?|omrørt|omrörd|häiritty"
    r"|gestörte?|remaniée?)\b|練り?返|乱した|残留|重塑|残余",
    "a ratio or a gradient": r"\b(ratio|normali[sz]ed|gradient|gain)\b|\b[sc]u ?/|間隙比|孔隙比|増加率",
    SU: rf"{_SU}|\b(qu|ucs) ?/ ?2\b|\b(0 5|1/2) ?(qu|ucs)\b|(unconfined|undrained) shear|undrained strength"
    r"|(?<!drained )(?<!effective )shear strength|\bvane\b|(^c|cohesion) .*(qu|ucs|unconfined)\b"
    r"|せん断強|剪断強|抗剪强|전단강도|粘着力",
    QU: r"\b(q ?u[0-9]*|ucs)\b|unconfined|uniaxial|^compressive strength$|一軸|无侧限|無側限|無圍壓|일축"
    r"|одноосн|einaxial|enaksial|enaxlig|compression simple|compresión simple",
    **_INDEX_TESTS,
    "a unit weight or a density": r"weight|densit|\b(gamma|rho)|^[γρ]|単位体積|密度|重度|wichte|tyngde",
    "a cone's net resistance": r"\bq ?n(et)?\b|\bnet\b",
    "another property of the soil": r"^(e0?|pc|c[cvhrs]|mv|vs|g0|gmax)$|\b(k ?[0o]|ocr|pop|phi)\b|^[φϕσ]"
    r"|friction|modulus|pressure|(?<!shear )stress$|preconsol|permeab|velocity|porosity"
    r"|\b(drained|effective|tensile|deviator|devf)\b|圧密降伏|係数|摩擦",
    UNNAMED: r"^(values?|readings?|results?|data|measured|measurements?|val|v|c|cohesion|値|測定値"
    r"|wert|verdi|värde|waarde|valeur|valor)$",
}
_COMPILED = {what: re.compile(pattern) for what, pattern in _PATTERNS.items()}
_STRENGTH = re.compile(
    r"\b(strength|shear|vane|torvane|fall ?cone|fvt?|tau|peak)\b|^τ|せん断|剪|ベーン|전단|scherfest|skjær"
    r"|skjuv|leikkauslujuus|schuifsterkte|cisaillement|non drainée|al corte|al taglio"
)
_EITHER = re.compile(r"(?<!cone )penetrometer|compress")  # su to some, and twice that to others
_NOT_A_STRESS = re.compile(r"[%°‰]|deg(rees?)?|.*/(c?m|ft)\^?3|pcf|blows.*|回|[cm]?m(/s)?", re.IGNORECASE)

INDEX_TESTS = (*_INDEX_TESTS, _SENSITIVITY, REMOULDED)
"""What a laboratory sheet lists beside the strength, and so may be handed over in its place."""


def quantity(name: str, unit: str | None = None) -> str | None:
    """What goes by this name, in words, or None if that is not known. `unit` may be a remark in brackets."""
    words = _words(name)
    found = _first_match(words)
    if unit is None or kilopascals(unit) or found not in (None, SU, QU, UNNAMED):
        return found
    if _NOT_A_STRESS.fullmatch(cells.tidy(unit)):
        return NO_STRESS
    return _first_match(f"{words} {_words(unit)}") or found


def _words(name: str) -> str:
    plain = re.sub("^c['′’]", "effective c", cells.tidy(name[:200]).casefold())
    return " ".join(re.sub(r"[^\w/]|_", " ", plain).split())


def _first_match(words: str) -> str | None:
    found = next((what for what, pattern in _COMPILED.items() if pattern.search(words)), None)
    return found or (SU if _STRENGTH.search(words) and not _EITHER.search(words) else None)


def says_su(name: str) -> bool:
    """Whether the name is that of a shear strength, and could not be that of a compressive one."""
    return quantity(name) == SU and _words(name) not in ("strength", "peak", "peak strength")
