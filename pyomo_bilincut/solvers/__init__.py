"""One adapter a solver; `solve`, `compare` and `bound`."""
