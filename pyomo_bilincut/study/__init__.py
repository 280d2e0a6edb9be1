"""Many runs, the processes that make them, and their CSV."""
