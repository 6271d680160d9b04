"""The manual's commands and examples run, its links lead somewhere, and the study reference is complete."""

import re
import runpy
import shlex
import shutil

import pytest
from click.testing import CliRunner
from released import surface
from support import EXAMPLES, ROOT, flags

from branchwise import load_study
from branchwise.cli.main import branchwise
from branchwise.value.settings import Effort

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK = ["--no-prefect", *flags({"sampling.iterations": 1, "evaluation.paths": 0})]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("branchwise.value.settings.Effort.of", lambda *given: Effort(histories=24, levels=10))
    return tmp_path


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "(?:sh|python|toml)")], ids=lambda page: page.name)
def test_commands_and_examples_run(page, workspace):
    for line in (line for block in blocks(page, "sh") for line in block.splitlines()):
        program, *arguments = shlex.split(line, comments=True)
        if program == "make":
            assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
        elif program == "branchwise":
            done = CliRunner().invoke(branchwise, arguments + QUICK * (arguments[0] == "run"), catch_exceptions=False)
            assert done.exit_code == 0, done.output
    for block in blocks(page, "python"):
        exec(block, {})
    for block in blocks(page, "toml"):
        (workspace / "excerpt.toml").write_text(block)
        assert load_study("excerpt.toml").name == "excerpt"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_reference_of_study_keys_is_what_the_code_gives():
    written = runpy.run_path(str(ROOT / "docs/study_keys.py"))["page"]()
    assert (ROOT / "docs/study.md").read_text() == written, "Run: python docs/study_keys.py"
    for key in surface.study_keys():
        name = key.partition("=")[0].rpartition(".")[2]
        assert name == "*" or re.search(rf"[`.[]{re.escape(name)}[`\]]", written), key


def test_the_glossary_has_every_stored_name_that_is_not_the_fields_word():
    glossary = (ROOT / "docs/glossary.md").read_text()
    for name in ("fresh_paths", "luck", "foresight", "best_possible", "worth", "left_to_gain", "alarms", "hurried"):
        assert f"`{name}`" in glossary


def test_the_worked_examples_are_short():
    assert all(len(file.read_text().splitlines()) < 60 for file in EXAMPLES.glob("*.py"))
