"""Source tracking: what leaves a pool is a mix of the sources that reach it."""
