"""A Dask cluster of two worker processes, with the run folder and the cache on an S3-compatible server."""

import json
import time

import fsspec
import pytest
from distributed import Client, LocalCluster
from drill_support import SETTINGS, TINY
from moto.server import ThreadedMotoServer
from support import command, flags, stored_tables

from branchwise import InputError, open_run, run
from branchwise.store.folder import Folder
from branchwise.store.lock import LEASE_SECONDS, LOCK, locked


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    nowhere = str(tmp_path_factory.mktemp("aws") / "none")
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": nowhere,
        "AWS_SHARED_CREDENTIALS_FILE": nowhere,
        "BRANCHWISE_CACHE": "s3://fund/cache",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setenv(name, value)
        system = fsspec.filesystem("s3", skip_instance_cache=True, use_listings_cache=False)
        system.mkdir("fund")
        yield system
    server.stop()


def test_tasks_run_on_dask_and_store_on_s3(service, store, undisturbed, tmp_path):
    cluster = LocalCluster(n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        environment = {key: service.environment[key] for key in ("PREFECT_API_URL", "PREFECT_HOME")}
        environment["BRANCHWISE_DASK_ADDRESS"] = cluster.scheduler_address
        done = command("run", "--out", "s3://fund/run", *flags(SETTINGS), "--json", env=environment)
        assert done.returncode == 0, done.stderr
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 3 * 5 + 2
    assert json.loads(done.stdout)["report"] == "s3://fund/run/report.html"
    assert len(store.ls("fund/cache")) == 3 * 5 + 2 * 5 + 6
    store.get("fund/run", str(tmp_path / "copy"), recursive=True)
    assert stored_tables(tmp_path / "copy") == stored_tables(undisturbed)
    assert open_run("s3://fund/run").table("evpi").equals(open_run(undisturbed).table("evpi"))


def test_a_remote_lock_holds_while_it_is_renewed_and_then_lapses(store):
    folder = Folder.at("s3://fund/locked")
    claim = {"id": "theirs", "host": "another-machine", "process": 1}
    folder.write_json(LOCK, claim | {"renewed": time.time()})
    with pytest.raises(InputError, match="Another run is writing"), locked(folder):
        pass
    folder.write_json(LOCK, claim | {"renewed": time.time() - LEASE_SECONDS - 1})
    with locked(folder):
        assert folder.read_json(LOCK)["id"] != "theirs"
    assert folder.read(LOCK) is None


def test_a_folder_that_the_console_made_counts_as_empty_and_its_runs_can_be_pruned(store):
    for name in ("old", "new"):
        store.call_s3("put_object", Bucket="fund", Key=f"monthly/{name}/", Body=b"")
        run("frc", f"s3://fund/monthly/{name}", overrides=TINY, prefect=False)
    listed = json.loads(command("runs", "s3://fund/monthly", "--keep", 1, "--prune", "--json").stdout)["runs"]
    assert [(one["name"], one["removed"]) for one in listed] == [("old", True), ("new", False)]
    assert not Folder.at("s3://fund/monthly/old").names() and open_run("s3://fund/monthly/new").result["objective"]
