"""OpenSees, with decks in Python or Tcl: its launch and its recorder files."""
