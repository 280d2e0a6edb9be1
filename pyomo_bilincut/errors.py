"""The errors that the package raises on purpose."""


class BilincutError(Exception):
    """The base of every error that the package raises on purpose."""


class ModelError(BilincutError, ValueError):
    """The model holds something that cannot be used as it stands."""


class OptionError(BilincutError, ValueError):
    """An argument has a value that is not allowed."""


class SolverUnavailableError(BilincutError):
    """The solver is not installed, or its licence does not admit the model."""
