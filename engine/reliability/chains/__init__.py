"""Pf as a normalising constant, by Markov chains (Kolanek, 2006)."""
