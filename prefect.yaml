# Every deployment is declared here, and nowhere else. docs/operations.md has the whole set-up.
#
# The first time, once the pools exist: BRANCHWISE_STUDY=/path/to/study.toml prefect deploy --all
# That study becomes the default of the study flow. `branchwise up` and `branchwise deploy` read this file too, and
# unlike `prefect deploy` they keep what an operator has set since.
name: branchwise
pull: []  # workers use the installed package

definitions:
  job_variables: &job_variables
    env:
      PREFECT_FLOWS_HEARTBEAT_FREQUENCY: "30"
  # A study waits for its sub-flows, so they run in another pool and it cannot take their slots.
  studies: &studies
    name: branchwise-studies
    job_variables: *job_variables
  work: &work
    name: branchwise-work
    job_variables: *job_variables

deployments:
  - name: default
    entrypoint: branchwise.flows.study.study_flow
    work_pool: *studies
    tags: [start here, scheduled study]
    schedules:
      - { cron: "0 6 1 * *", slug: monthly }
  - { name: study, entrypoint: branchwise.flows.study.study_flow, work_pool: *studies, tags: [start here] }

  - { name: backtest, entrypoint: branchwise.flows.questions.deployed.backtest_flow, work_pool: *studies, tags: [question] }
  - { name: frontier, entrypoint: branchwise.flows.questions.deployed.frontier_flow, work_pool: *studies, tags: [question] }
  - { name: stress, entrypoint: branchwise.flows.questions.deployed.stress_flow, work_pool: *studies, tags: [question] }
  - { name: compare, entrypoint: branchwise.flows.questions.deployed.compare_flow, work_pool: *studies, tags: [question] }
  - { name: explain, entrypoint: branchwise.flows.questions.deployed.explain_flow, work_pool: *studies, tags: [question] }

  # Runs start these themselves.
  - { name: iteration, entrypoint: branchwise.flows.runner.iteration_flow, work_pool: *studies, tags: [internal] }
  - { name: run, entrypoint: branchwise.flows.runner.run_flow, work_pool: *work, tags: [internal] }
  - { name: replication, entrypoint: branchwise.flows.runner.replication_flow, work_pool: *work, tags: [internal] }
  - { name: shard, entrypoint: branchwise.flows.runner.shard_flow, work_pool: *work, tags: [internal] }

  # Scripts know three of them as branchwise-iteration/default and so on.
  - { name: default, entrypoint: branchwise.flows.runner.iteration_flow, work_pool: *studies, tags: [internal] }
  - { name: default, entrypoint: branchwise.flows.runner.replication_flow, work_pool: *work, tags: [internal] }
  - { name: default, entrypoint: branchwise.flows.runner.shard_flow, work_pool: *work, tags: [internal] }
