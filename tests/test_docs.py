"""The manual's commands and examples run, its links lead somewhere, and the study reference is complete."""

import re
import shlex
import shutil

import pytest
from click.testing import CliRunner
from support import EXAMPLES, ROOT, flags

from branchwise import Study, load_study
from branchwise.cli.main import branchwise
from branchwise.inputs.settings import Settings
from branchwise.models.liabilities.benefits import PensionClass
from branchwise.models.markets.catalogue import MARKETS
from branchwise.models.portfolios.catalogue import PORTFOLIOS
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


def test_every_study_key_is_in_the_reference():
    sections = [type(value) for _, value in Study() if isinstance(value, Settings)]
    reference = (ROOT / "docs/study.md").read_text()
    for model in (Study, PensionClass, *sections, *MARKETS.values(), *PORTFOLIOS.values()):
        for name, field in model.model_fields.items():
            if field.description:
                assert re.search(rf"\| `{field.alias or name}` \|.*", reference), name


def test_the_worked_examples_are_short():
    assert all(len(file.read_text().splitlines()) < 60 for file in EXAMPLES.glob("*.py"))
