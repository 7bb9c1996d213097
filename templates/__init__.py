"""Jinja text: a starter deck and a macro file for each solver."""
