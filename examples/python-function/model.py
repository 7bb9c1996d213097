"""An undamped oscillator under a rectangular pulse."""

import math


def oscillator(mass, first_spring, second_spring, force, duration):
    stiffness = first_spring + second_spring
    frequency = math.sqrt(stiffness / mass)
    return {"amplitude": abs(2 * force / stiffness * math.sin(frequency * duration / 2))}
