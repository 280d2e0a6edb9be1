"""The solvers' own parsers, which take a checked file, each in a process of its own."""
