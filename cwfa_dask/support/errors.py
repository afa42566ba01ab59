"""The exceptions and the warning that users may catch."""


class InputError(ValueError):
    """The data, a file or an argument cannot be used. The message names the cause and remedy."""


class SearchError(RuntimeError):
    """A search or job could not go on, for a reason in its cluster or its store."""


class DataWarning(UserWarning):
    """The input is usable, but something in it may not be what the user meant."""
