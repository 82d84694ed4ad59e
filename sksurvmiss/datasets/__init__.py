"""Real cohorts, and the simulation designs of the papers."""

from ._aft_causes import make_aft_causes
from ._clustered_causes import make_clustered_causes
from ._flchain import load_flchain_causes

__all__ = ["load_flchain_causes", "make_aft_causes", "make_clustered_causes"]
