"""Models for complete data, a folder each. They know nothing of missingness."""
