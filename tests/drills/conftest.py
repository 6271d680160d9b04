import pytest
from drill_support import SETTINGS, Service

from branchwise import run


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name == "drills":
            item.add_marker(pytest.mark.drill)


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """`branchwise up` with two workers."""
    with Service(tmp_path_factory.mktemp("service")) as running:
        running.start_runs_directly()
        yield running


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    run("frc", folder, overrides=SETTINGS, prefect=False)
    return folder
