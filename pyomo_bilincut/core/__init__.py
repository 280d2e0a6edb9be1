"""The data: a quadratic program, its rows and box, cuts, and the tolerances."""
