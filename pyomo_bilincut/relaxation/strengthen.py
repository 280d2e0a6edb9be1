"""From a program to its cuts."""

from pyomo_bilincut.relaxation.program import QuadraticProgram
from pyomo_bilincut.relaxation.strengthening import Settings, Strengthening


def strengthen(program: QuadraticProgram, settings: Settings) -> Strengthening:
    return Strengthening(program.lower, program.upper, [])
