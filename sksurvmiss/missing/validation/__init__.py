"""A validation set, chosen without regard to the outcome."""
