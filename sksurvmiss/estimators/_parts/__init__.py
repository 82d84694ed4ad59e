"""What several estimators share, and the methods that only some have."""
