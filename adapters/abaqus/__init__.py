"""Abaqus: its launch, and its .dat, .fil, .odb and status files."""
