"""Stands in for your own program: it reads one file and writes another."""

import sys
from pathlib import Path

words = Path(sys.argv[1]).read_text().split()
deck = dict(zip(words[::2], map(float, words[1::2]), strict=True))
Path(sys.argv[2]).write_text(f"STRESS = {deck['LOAD'] / deck['AREA']:.9E}\n")
