"""Cuts for models in products of complex numbers, such as the voltages of a power network."""
