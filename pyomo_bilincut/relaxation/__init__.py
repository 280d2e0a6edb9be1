"""McCormick, the LP with its proved bound, and the cut pool."""
