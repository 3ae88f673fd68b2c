"""Bearing capacity of shallow foundations, in kPa."""

from georel.contract import Value

TERZAGHI_FACTORS = {"local": 3.8, "general": 5.7}


def terzaghi_capacity(su: Value, overburden: Value = 0.0, shear: str = "local") -> Value:
    """Terzaghi's capacity of a strip on undrained clay, in "local" or "general" shear."""
    if shear not in TERZAGHI_FACTORS:
        raise ValueError(f"shear is {shear!r}: choose 'local' or 'general'.")
    return TERZAGHI_FACTORS[shear] * su + overburden
