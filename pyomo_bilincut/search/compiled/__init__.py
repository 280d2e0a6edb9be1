"""The compiled node loop: propagation, envelopes, the LP, its proof and branching."""
