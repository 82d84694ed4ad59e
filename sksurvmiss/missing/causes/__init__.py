"""Unknown causes as shares of events."""
