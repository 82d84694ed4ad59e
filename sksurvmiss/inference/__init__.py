"""From influence to tables, tests, curves and bands. Nothing here knows a model."""

from ..results import predict_curves
from ._supremum_tests import CauseModelTest, EffectTest

__all__ = ["CauseModelTest", "EffectTest", "predict_curves"]
