"""Weights that make up for those who drop out."""
