"""One solver run in one folder: render, launch, judge, read."""
