"""The pieces that every fit is made of: sample, pseudo-data, model, recipe and result."""
