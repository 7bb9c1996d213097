"""From a solver's files to numbers."""
