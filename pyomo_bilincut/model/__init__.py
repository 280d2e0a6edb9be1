"""The one model inside: rows in arrays, and a graph of expressions. It holds no Pyomo object."""
