"""Any other solver, through its Pyomo interface."""
