"""Upper-bound limit analysis of rigid foundations on clay whose strength is a field."""

from softground.limit_analysis.strip import STRIP, strip_limit_analysis
from softground.limit_analysis.twin import TWIN, twin_limit_analysis

__all__ = ["STRIP", "TWIN", "strip_limit_analysis", "twin_limit_analysis"]
