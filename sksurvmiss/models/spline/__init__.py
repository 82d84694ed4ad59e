"""Royston and Parmar's model: each log cumulative hazard is a spline of log time."""
