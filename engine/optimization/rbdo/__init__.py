"""Reliability-based design: the cheapest design that meets a target for each limit state."""
