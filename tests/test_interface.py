"""The public interface is what `interface.txt` lists. Its lines may grow, but never lose a word."""

import inspect

import cwfa_dask as cwfa
from cwfa_dask import cli
from tests.support import ROOT


def arguments(function):
    words = []
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        words.append(name)
    return words


def interface(cube):
    spaces = {"": cwfa, "plots.": cwfa.plots}
    for prefix, module in spaces.items():
        for name in module.__all__:
            member = getattr(module, name)
            has_arguments = inspect.isfunction(member) or name in ("CWFA", "Job")
            yield prefix + name, arguments(member) if has_arguments else []
    job = cwfa.Job(ROOT / "tests/samples/store-1")
    objects = {"cube.cwfa": cube.cwfa, "Fit": cube.cwfa.best(), "Job": job, "status": job.status()}
    for prefix, instance in objects.items():
        for name in dir(instance):
            if not name.startswith("_"):
                member = getattr(instance, name)
                yield f"{prefix}.{name}", arguments(member) if callable(member) else []
    for name, command in cli.cwfa.commands.items():
        yield (
            f"cwfa {name}",
            [w for flag in command.params for w in flag.opts + flag.secondary_opts],
        )
    yield "cube", list(cube.variables)


def test_nothing_is_lost_and_nothing_added_by_accident(cube):
    found = [" ".join([f"{name}:", *words]) for name, words in interface(cube)]
    assert found == (ROOT / "tests/interface.txt").read_text().splitlines()
