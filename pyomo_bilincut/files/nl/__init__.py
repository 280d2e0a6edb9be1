"""AMPL's NL format."""
