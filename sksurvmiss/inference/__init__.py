"""From influence to tables, tests, curves and bands. Nothing here knows a model."""

from ..results import predict_curves
from ._cause_model_test import CauseModelTest
from ._effect_test import EffectTest

__all__ = ["CauseModelTest", "EffectTest", "predict_curves"]
