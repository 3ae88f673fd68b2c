"""From site-investigation files to a fitted random field. Names load on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from georel.site.options import Cone, Layout

if TYPE_CHECKING:
    from georel.site.fitting import fit_field
    from georel.site.result import FieldFit

__all__ = ["Cone", "FieldFit", "Layout", "fit_field"]

_HOMES = {"fit_field": "georel.site.fitting", "FieldFit": "georel.site.result"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'georel.site' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)
