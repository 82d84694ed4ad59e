"""What is asked of any fitted model."""

from ._curves import predict_curves

__all__ = ["predict_curves"]
