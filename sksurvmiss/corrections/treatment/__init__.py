"""Weights that make the treatment groups alike."""
