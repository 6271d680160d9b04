import os
import shutil
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("BRANCHWISE_TEST_DATA", Path(__file__).parents[2] / "shared"))
    if not (folder / "smps").is_dir():
        pytest.skip("the public problems and market history are absent; set BRANCHWISE_TEST_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def history(shared):
    return [str(shared / "market" / name) for name in ("shiller_sp500_monthly.csv", "TB3MS.csv")]


@pytest.fixture(scope="session", autouse=True)
def isolated_environment(tmp_path_factory):
    """No test may reach the developer's own Prefect server, profile or cache."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("PREFECT_", "BRANCHWISE_")) and name != "BRANCHWISE_TEST_DATA":
                patch.delenv(name)
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))
        patch.setenv("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
        patch.setenv("DO_NOT_TRACK", "1")
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)  # the tests start many processes
        yield


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium:
        pytest.skip("there is no Chromium on the PATH")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=quiet)


@pytest.fixture(scope="module")
def without_reports():
    """Drawing a report takes longer than a small run, and other tests look at reports."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("branchwise.flows.sampling_loop.write_report", lambda location: None)
        patch.setattr("branchwise.tasks.questions.folders.write_report", lambda location: None)
        yield


@pytest.fixture(scope="module")
def with_little_learning():
    """For tests in which the quality of the value function does not matter."""
    from branchwise.value.settings import Effort

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Effort, "of", lambda states, budget, *given: Effort(histories=20 + budget % 5, levels=8))
        yield


@pytest.fixture
def file(tmp_path):
    def write(content, encoding="utf-8", name="table.csv"):
        (tmp_path / name).write_bytes(content.encode(encoding))
        return tmp_path / name

    return write
