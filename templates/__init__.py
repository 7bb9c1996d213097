"""Text that ships with pfail.

- SOLVER.j2: macros for decks, which import them as "pfail/SOLVER.j2".
- starters/SOLVER/: the study that `pfail init SOLVER` writes.
- *.py.j2: scripts that an adapter puts, as they are, into a run's folder.
"""
