"""One adapter a solver, each a `protocol.Backend`. `choice` opens them."""
