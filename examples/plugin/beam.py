"""The program "beam": a simply supported beam under a uniform load. python beam.py DECK STATIONS

Like many solvers, it exits with 0 even when it has failed.
"""

import sys
from pathlib import Path

deck, stations = Path(sys.argv[1]), int(sys.argv[2])
span, stiffness, load = map(float, deck.read_text().split())
if stiffness <= 0:
    print("STOP the stiffness is not positive")
    sys.exit(0)
with deck.with_suffix(".res").open("w") as results:
    for station in range(stations):
        x = span * station / (stations - 1)
        deflection = load * x * (span**3 - 2 * span * x**2 + x**3) / (24 * stiffness)
        print("moment", x, load * x * (span - x) / 2, file=results)
        print("deflection", x, deflection, file=results)
    print("END", file=results)
