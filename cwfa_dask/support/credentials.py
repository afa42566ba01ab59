"""Keeping the credentials in URLs out of messages, logs and tracebacks."""

import logging
import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

_CREDENTIALS = re.compile(
    r"""
    # A user and a password, which may hold any character. A port or a chain is no password.
    (?<=://) [^\s/:\[]{2,} : (?! : | \d+/ | \d*[^\w\s@]*(?:\s|$) ) (?:(?!://).)*? @ (?:[^\s/]*@)?
    # A user or a token alone. In Azure's container@account, neither is secret.
    | (?<=://) (?![^\s/:@]*@\w+\.(?:dfs|blob)\.core\.) (?:(?!::)[^\s/])* @
    """,
    re.VERBOSE,
)
# A query ends at a space or at the next link of a chain. Outside HTTP, ? may be a wildcard.
_QUERY = re.compile(
    r"(https?://[^\s?#]*(?=[?#])|://[^\s?]*(?=\?[\w.-]+=))\S*?(?=::|[.,:;)\]}>'\"]*(?:\s|$))",
    re.IGNORECASE,
)


def without_credentials(text: str) -> str:
    """The text with the user, the password and the query removed from each URL in it.

    The whole query goes, since a signed URL may call its token anything.
    """
    return _QUERY.sub(r"\1", _CREDENTIALS.sub("", text))


def has_credentials(text: str) -> bool:
    return "://" in text and without_credentials(text) != text


def _censor(record: logging.LogRecord) -> bool:
    if has_credentials(text := record.getMessage()):
        record.msg, record.args = without_credentials(text), ()
    return True


def censor_worker_log() -> None:
    """Dask's worker logs the error of a task that fails, such as one that reads a signed URL."""
    logging.getLogger("distributed.worker").addFilter(_censor)


def _reveals(error: BaseException) -> bool:
    """Whether the error's message, or that of any error that led to it, holds a credential."""
    return has_credentials("".join([*traceback.format_exception(error, limit=0), repr(error)]))


@contextmanager
def hiding_credentials() -> Iterator[None]:
    """Remove credentials from any error that passes, since other libraries quote whole URLs."""
    try:
        yield
    except Exception as error:
        if not _reveals(error):
            raise
        error.__cause__ = error.__context__ = None
        error.args = tuple(without_credentials(a) if isinstance(a, str) else a for a in error.args)
        for field in ("filename", "strerror"):
            if isinstance(error, OSError) and isinstance(text := getattr(error, field), str):
                setattr(error, field, without_credentials(text))
        if _reveals(error):  # it builds its message from fields of its own
            raise OSError(without_credentials(f"{type(error).__name__}: {error}")) from None
        raise
