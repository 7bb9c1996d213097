"""Failure probability."""
