"""The errors and warnings that users meet."""


class InputError(ValueError):
    """Data, a model file or an option cannot be used.

    The message names the file, the place and the remedy. The command line prints it without a
    traceback and exits with status 2.
    """


class DataWarning(UserWarning):
    """The input was read, but something in it deserves a look."""


class ConvergenceWarning(UserWarning):
    """A result rests on a fit or a posterior that failed its checks."""
