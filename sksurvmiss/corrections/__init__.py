"""Stages that turn incomplete data into pseudo-data for a model."""
