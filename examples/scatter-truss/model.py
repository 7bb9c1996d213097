"""A shallow two-bar truss on a spring, which snaps through under a load at its apex."""

import numpy as np


def truss(modulus, area, length, spring, rise, load):
    bars = modulus * area / length**3
    roots = np.roots([bars / 2, -1.5 * bars * rise, bars * rise**2 + spring, -load])
    # A growing load stops at the first state of equilibrium.
    return {"deflection": roots[roots.imag == 0].real.min()}
