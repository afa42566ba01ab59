"""The exceptions and the warning that users may catch."""

from cwfa_dask.support.credentials import without_credentials


class _WithoutCredentials(Exception):
    """A message may quote any URL, since it loses its credentials here."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(without_credentials(a) if isinstance(a, str) else a for a in args))


class InputError(_WithoutCredentials, ValueError):
    """The data, a file or an argument cannot be used. The message names the cause and remedy."""


class SearchError(_WithoutCredentials, RuntimeError):
    """A search or job could not go on, for a reason in its cluster or its store."""


class DataWarning(_WithoutCredentials, UserWarning):
    """The input is usable, but something in it may not be what the user meant."""
