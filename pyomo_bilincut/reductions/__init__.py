"""Changes of a model on its way to an engine, each with its way back."""
