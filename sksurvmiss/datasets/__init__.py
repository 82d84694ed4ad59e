"""Real cohorts, and the simulation designs of the papers."""

from ._cohorts import (
    csv_path,
    load_breast_cosmesis,
    load_colon,
    load_flchain_causes,
    load_nwtco,
    load_pbc,
    load_rotterdam,
    load_whas500,
)
from ._incomplete_covariates import make_measurement_error, make_two_phase, make_validation
from ._unknown_causes import make_aft_causes, make_clustered_causes

__all__ = [
    "csv_path",
    "load_breast_cosmesis",
    "load_colon",
    "load_flchain_causes",
    "load_nwtco",
    "load_pbc",
    "load_rotterdam",
    "load_whas500",
    "make_aft_causes",
    "make_clustered_causes",
    "make_measurement_error",
    "make_two_phase",
    "make_validation",
]
