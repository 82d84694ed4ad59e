"""X and y as users give them: read, checked and coded."""
