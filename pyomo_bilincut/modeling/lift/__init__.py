"""`lift`: sequential lifting of an inequality in a model."""
