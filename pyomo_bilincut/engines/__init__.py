"""Our own search, and one adapter a solver: each a `protocol.Engine`. `choice` opens solvers."""
