"""The `cwfa` command. Commands import their libraries when they run, so that help is instant."""

import atexit
import gc
import signal
import sys
import warnings
from typing import Any

import click
import wrapt

from cwfa_dask._version import __version__
from cwfa_dask.cli import (
    cube_commands,
    job_commands,
    predict_command,
    ratio_command,
    table_commands,
)
from cwfa_dask.support.credentials import without_credentials
from cwfa_dask.support.errors import InputError, SearchError
from cwfa_dask.support.memory import spare_addresses


@click.group(
    context_settings={
        "help_option_names": ["-h", "--help"],
        "show_default": True,
        "max_content_width": 100,
    }
)
@click.version_option(__version__, prog_name="cwfa")
def cwfa() -> None:
    """Find the groups in a table, and how a response depends on the covariates in each.

    Start with `cwfa example homes -o homes.csv`, then
    `cwfa search homes.csv --response price --auto`.
    """


for _command in (
    table_commands.search,
    table_commands.submit,
    table_commands.example,
    cube_commands.show,
    predict_command.predict,
    cube_commands.report,
    ratio_command.ratio_test,
    job_commands.status,
    job_commands.wait,
    job_commands.cancel,
    job_commands.resume,
    job_commands.fetch,
):
    cwfa.add_command(_command)


class _CensoredStream(wrapt.ObjectProxy):
    """A stream for notices, logs and tracebacks, any of which may quote a URL."""

    buffer = None  # or click might write to that

    def write(self, text: str) -> Any:
        return self.__wrapped__.write(without_credentials(text))


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


def _run() -> tuple[int, str]:
    try:
        cwfa.main(standalone_mode=False, prog_name="cwfa")
    except click.ClickException as error:
        error.show()
        return error.exit_code, ""
    except click.Abort:
        return 130, "Interrupted."
    except InputError as error:
        return 2, f"Error: {error}"
    except (SearchError, OSError) as error:
        return 1, f"Error: {error}"
    except MemoryError:
        return 1, "Error: out of memory. Narrow G or q, or use fewer rows or covariates."
    return 0, ""


def main() -> None:
    # A batch system's time limit ends a search as Ctrl-C does, with its finished work stored.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    warnings.showwarning = _show_warning
    if hasattr(sys.stdout, "reconfigure"):  # names in any script, on a terminal in any encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    # Collecting the libraries' objects, during import and again at exit, takes about a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    spare_addresses()
    sys.stderr = sys.stderr and _CensoredStream(sys.stderr)
    code, message = _run()
    if message:
        click.echo(message, err=True)
    sys.exit(code)
