"""Triangle inequalities on three variables and their three products."""
