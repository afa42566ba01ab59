"""The manual's examples run, and its reference matches the code."""

import re
import subprocess
import sys

import pytest

import cwfa_dask as cwfa
from cwfa_dask.cube.schema import DATA, OPTIONAL, OPTIONAL_DATA, VARIABLES
from tests.support import ROOT, run_command


def test_the_examples_run(tmp_path):
    """Each page runs as one script, in a folder where the pages before it have run."""
    for name in ("homes", "wine"):
        assert run_command("example", name, "-o", f"{name}.csv", cwd=tmp_path).returncode == 0
    pages = (f"docs/{name}.md" for name in ("tutorial", "cookbook", "roles", "cluster", "shards"))
    for page in ("README.md", *pages):
        blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
        assert blocks
        done = subprocess.run(
            [sys.executable, "-c", "\n".join(blocks)],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, f"{page}: {done.stderr}"
    shown = re.findall(r"images/([\w-]+\.png)", (ROOT / "docs/tutorial.md").read_text())
    assert sorted(shown) == sorted(path.name for path in tmp_path.glob("*.png"))


def test_the_reference_lists_the_schema_and_the_public_names():
    page = (ROOT / "docs/reference.md").read_text()
    for name, variable in (VARIABLES | OPTIONAL | DATA | OPTIONAL_DATA).items():
        assert f"| `{name}` | {', '.join(variable.dims)} | {variable.meaning} |" in page
    members = r"^(?:Fit\.|Job\.|status\.|cube\.cwfa\.|cwfa )(\w+):"
    for name in re.findall(members, (ROOT / "tests/interface.txt").read_text(), re.MULTILINE):
        assert re.search(rf"`(cube\.cwfa\.)?{name}\b", page), name
    for name in [*cwfa.__all__, *cwfa.plots.__all__]:
        assert getattr(cwfa, name, None) or getattr(cwfa.plots, name)
        assert f"`{name}" in page


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
