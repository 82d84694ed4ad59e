"""A two-phase sample as inverse probability weights."""
