"""`SolverFactory("bilincut")`, in both of Pyomo's factories."""
