"""`solve`, `compare` and `bound`: who gets the work, and what of their answers stands."""
