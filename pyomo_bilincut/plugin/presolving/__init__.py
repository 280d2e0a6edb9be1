"""`bilincut.presolve`: a solve under a limit, and what it has learnt as a block on the model."""
