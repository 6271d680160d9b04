"""The questions as deployments, on two workers."""

import pandas as pd
from drill_support import write_study
from support import QUICK, made_up_history

from branchwise import frontier, open_run
from branchwise.report import markdown

STUDY = QUICK | {"name": "asked", "market.model": "lognormal"}


def completed(service, kind, **parameters):
    started = service.start(kind, **parameters)
    assert (state := service.ended(started))["type"] == "COMPLETED", state
    return started


def test_a_frontiers_points_go_to_the_workers_and_give_the_same_table(service, tmp_path):
    study = write_study(tmp_path / "study.toml", STUDY)
    started = completed(service, "frontier", study_file=study, values=[0, 1], out=str(tmp_path / "shared"))
    assert len([child for child in service.children(started) if child["deployment_id"]]) == 2
    alone = frontier(study, tmp_path / "alone", values=[0, 1], prefect=False)
    pd.testing.assert_frame_equal(open_run(tmp_path / "shared").table("frontier"), alone.table("frontier"))


def test_a_backtests_fits_go_to_the_workers(service, tmp_path):
    made_up_history().to_csv(tmp_path / "returns.csv")
    study = write_study(
        tmp_path / "study.toml", STUDY | {"market.history": ["returns.csv"], "sampling.collapse": "mean"}
    )
    started = completed(
        service, "backtest", study_file=study, first="2010-12", last="2011-12", out=str(tmp_path / "out")
    )
    assert any(child["deployment_id"] for child in service.children(started))
    assert [one["date"] for one in open_run(tmp_path / "out").result["decisions"]] == ["2010-12"]


def test_a_run_is_compared_with_the_one_before_and_can_be_stressed_and_explained(service, tmp_path):
    with service.without_workers():  # which saves starting a process for each of the comparison's replications
        for seed in (1, 2):
            study = write_study(tmp_path / "study.toml", STUDY | {"seed": seed, "sampling.collapse": "mean"})
            started = completed(service, "study", study_file=study, runs=str(tmp_path / "runs"))
    latest = next((tmp_path / "runs").glob("*/comparison")).parent
    verdict = open_run(latest / "comparison").result["verdict"]
    assert verdict.startswith("1 input differs") and verdict in (latest / "report.html").read_text()
    assert markdown.text(verdict) in service.summary(started)["data"]
    completed(service, "stress", run=str(latest), out=str(tmp_path / "stress"))
    assert [case["name"] for case in open_run(tmp_path / "stress").result["cases"]] == ["own market", "equities -40%"]
    explained = completed(service, "explain", run=str(latest), out=str(tmp_path / "reasons"))
    assert len(open_run(tmp_path / "reasons").table("ranges")) == len(open_run(latest).allocation)
    assert "assumption" in service.summary(explained)["data"]
