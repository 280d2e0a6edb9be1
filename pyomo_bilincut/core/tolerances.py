"""The tolerances that more than one part must agree on. A method's own thresholds stay with it."""

# Some fifty roundings, relative to the size of the numbers in a sum.
ROUNDING = 1e-14
# A larger bound stands for infinity. From the second on, a number is infinite to every solver.
HUGE, INFINITY = 1e15, 1e20
# Solvers keep to 1e-6 on a presolved model, and undoing the presolve can magnify that. This is what
# a solver's point may break a row by, relative to the row's size.
FEASIBILITY_TOLERANCE = 1e-5
# Our own points keep to a tenth of what solvers allow, so that they accept them.
OWN_FEASIBILITY_TOLERANCE = 1e-7
# Solvers take a value this close to an integer for that integer.
INTEGRALITY_TOLERANCE = 1e-5
# Two solves may differ by this much, relative, through feasibility tolerances alone.
AGREEMENT_TOLERANCE = 1e-4
# Bounds that cross by less than this, relative, are within a solver's tolerance of each other.
CROSSING_TOLERANCE = 1e-7
