"""The Cox model with risks induced from a validation set."""
