"""A result in words and pictures: for the terminal, for a notebook, as report.html and as CSV."""
