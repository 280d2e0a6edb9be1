"""The LP format, and PIP, which is LP with polynomials."""
