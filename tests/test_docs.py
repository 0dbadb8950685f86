"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import oracle
import pytest
from cases import make
from PIL import Image

from leanmeans.algorithms.ledger import Ledger
from leanmeans.backends.local.dataset import LocalDataset
from leanmeans.cli.app import main
from leanmeans.runtime.threads import Team

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def use_an_empty_cache(monkeypatch, folder):
    """The usual one would not notice an edit to a page's kernel."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder))
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder))


def commands(page):
    """Our own, but for those that need a cluster."""
    found = re.findall(r"(?:^|\.venv/bin/)leanmeans (.*)", "".join(blocks(page, "sh")), re.MULTILINE)
    return [shlex.split(command) for command in found if "--scheduler" not in command]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") or commands(page)], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    Image.fromarray(np.random.default_rng(0).integers(0, 256, (80, 90, 3), np.uint8)).save("photo.jpg")
    if page.name == "kernels.md":
        use_an_empty_cache(monkeypatch, tmp_path)
    exec("\n".join(blocks(page, "python")), {"__name__": "__main__"})
    assert [main(command) for command in commands(page)] == [0] * len(commands(page))


def test_the_example_of_an_algorithm_is_exact(tmp_path, monkeypatch):
    use_an_empty_cache(monkeypatch, tmp_path)
    defined, X = {"__name__": "example"}, make("near_ties", 0, 3000, 3)
    exec(*blocks(ROOT / "docs" / "architecture.md", "python"), defined)
    assigner = defined["Exhaustive"](Ledger(LocalDataset(X, None, Team(2)).shard, 9))
    for centres in X[:9], X[9:18]:
        counts, labels = assigner.assign(centres).sums[:, :, 3].sum(axis=1), oracle.labels(X, centres)
        assert (assigner.labels().tolist(), counts.tolist()) == (labels.tolist(), np.bincount(labels, None, 9).tolist())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_ci_runs_the_readmes_test_command():
    (command,) = [block.strip() for block in blocks(ROOT / "README.md", "sh") if "pytest" in block]
    assert command in (ROOT / ".ci" / "run").read_text().splitlines()
