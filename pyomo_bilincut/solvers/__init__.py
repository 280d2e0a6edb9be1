"""`solve`, `compare` and `bound`, which check what the solvers in `backends` claim."""
