"""Flags that several commands share."""

import re
from typing import Any

import click

from cwfa_dask.cli.decorators import Decorator, all_of
from cwfa_dask.cli.reading_flags import reading
from cwfa_dask.model.options import CHOSEN, OPTIONS, checked
from cwfa_dask.model.values import MAX_GRID_VALUE, OneOf

EVERY_COLUMN = "\0"  # a flag that is given no column: no argument can hold this character


def _grid(_: Any, parameter: click.Parameter, text: str | None) -> list[int] | None:
    if text is None:
        return None
    values: list[int] = []
    least = 0 if parameter.name == "q" else 1
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,18})\s*(?:[-:]\s*(\d{1,18})\s*)?", part)
        low, high = (int(match[1]), int(match[2] or match[1])) if match else (-1, -1)
        if not least <= low <= high <= MAX_GRID_VALUE:
            raise click.BadParameter(
                f"{text!r} is not a number, a range or a list (3, 1-5, 2,4,6) of whole numbers "
                f"from {least} up to the limit of {MAX_GRID_VALUE:,}.",
                param=parameter,
            )
        values += range(low, high + 1)
    return values


def _names(_: Any, __: Any, given: tuple[str, ...]) -> list[str] | None:
    return [name.strip().upper() for text in given for name in text.split(",")] or None


def _number_or_word(_: Any, __: Any, text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip().lower()


def _limited(context: click.Context, _: Any, count: int | None) -> int | None:
    """Hold the libraries of linear algebra to so many threads while the command runs."""
    if checked("n_threads", count):
        import scipy.linalg  # noqa: F401  (only libraries that are loaded can be limited)
        from threadpoolctl import threadpool_limits

        context.with_resource(threadpool_limits(count))
    return count


def _range(name: str) -> dict[str, Any]:
    default = OPTIONS[name].default
    return {
        "default": f"{default[0]}-{default[-1]}",
        "callback": _grid,
        "metavar": "RANGE",
        "help": f"{OPTIONS[name].help} Such as 3, 1-5 or 2,4.",
    }


def _columns(name: str, bare: str = "") -> tuple[list[str], dict[str, Any]]:
    """`bare` says what the flag means without a value, if it may have none."""
    meaning = re.sub(", or True.*", ".", OPTIONS[name].help)
    settings = {
        "multiple": True,
        "metavar": "COL",
        "help": f"{meaning} Such as a,b or none. {bare}",
    }
    optional = {"is_flag": False, "flag_value": EVERY_COLUMN, "metavar": "[COL]"} if bare else {}
    return [f"--{name.replace('_', '-')}"], settings | optional


# How options are typed, where that does not follow from their default.
_SPELLINGS: dict[str, tuple[list[str], dict[str, Any]]] = {
    "G": (["-G"], _range("G")),
    "q": (["-q"], _range("q")),
    "models": (["--models", "--model"], {"multiple": True, "callback": _names, "metavar": "NAMES"}),
    "ridge": (["--ridge"], {"type": str, "callback": _number_or_word, "metavar": "NUMBER|auto"}),
    "categorical": _columns("categorical", "Without COL, every column of text or TRUE/FALSE."),
    "numeric": _columns("numeric"),
    "cluster_on": _columns("cluster_on"),
    "regress_on": _columns("regress_on"),
    "shared_slopes": _columns("shared_slopes", "Without COL, all of them."),
    "max_levels": (["--max-levels"], {"type": int}),
    "time_limit": (["--time-limit"], {"type": float, "metavar": "SECONDS"}),
    "n_threads": (["--n-threads"], {"type": int}),
    "progress": (["--progress/--no-progress"], {}),
}


def flag(name: str, **changes: Any) -> Decorator:
    """The flag for an option of the table."""
    option, word = OPTIONS[name], name.replace("_", "-")
    if name == "refine":
        kinds = {"--refine": True, "--no-refine": False, "--refine-best": "best"}
        helps = {"--refine": option.help}
        return all_of(
            *(
                click.option(
                    w, name, flag_value=v, type=click.UNPROCESSED, help=helps.get(w), default=True
                )
                for w, v in kinds.items()
            )
        )
    settings: dict[str, Any] = {"default": option.default, "help": option.help}
    words, special = _SPELLINGS.get(name, ([f"--{word}"], {}))
    if option.default is True:
        words = [f"--{word}/--no-{word}"]
    elif option.default is False:
        settings["is_flag"] = True
    elif isinstance(option.check, OneOf):
        settings["type"] = click.Choice(option.check)
    return click.option(*words, name, **settings | special | changes)


def typed(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments, without the options that the data may decide and that were not typed."""
    source = click.get_current_context().get_parameter_source
    return {
        name: value
        for name, value in given.items()
        if name not in CHOSEN or source(name) is not click.core.ParameterSource.DEFAULT
    }


as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
criterion = click.option(
    "--criterion",
    type=click.Choice(["bic", "icl", "aic"], case_sensitive=False),
    default="bic",
    help="What to rank by.",
)
consensus = click.option("--consensus", is_flag=True, help="Let all usable cells answer together.")
progress, n_threads = map(flag, ("progress", "n_threads"))
thread_limit = flag("n_threads", callback=_limited)
selection = all_of(
    flag("G", default=None),
    flag("q", default=None),
    flag("models", help="Such as CCUU,UUUU. All by default."),
    criterion,
)


def cluster(required: bool) -> Decorator:
    return click.option(
        "--scheduler",
        required=required,
        metavar="ADDRESS",
        help="A Dask scheduler's address or file.",
    )


searching = all_of(
    click.argument("file"),
    click.option(
        "--response", required=True, metavar="COL", help="The column to regress on the others."
    ),
    click.option(
        "--ignore", multiple=True, metavar="COL", help="A column to leave out. May be repeated."
    ),
    click.option("--labels", metavar="COL", help="Known classes; empty cells are unlabelled."),
    click.option(
        "--unknown", multiple=True, metavar="VALUE", help="A label that also means unlabelled."
    ),
    click.option("--sample-weight", metavar="COL", help="How many rows each row counts as."),
    click.option(
        "--exposure", metavar="COL", help="The time or size at risk, for counts or amounts."
    ),
    click.option("--subject", metavar="COL", help="An identifier. A subject's rows share a group."),
    click.option("--init", metavar="COL", help="A partition to start from."),
    *map(flag, OPTIONS),
    reading,
)
