"""Sampling weights calibrated to the cohort."""
