"""The accelerated failure time model, by ranks."""
