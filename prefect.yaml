# Deploy with: BRANCHWISE_STUDY=/path/to/study.toml prefect deploy --all
# The pools must exist first. docs/operations.md has the whole set-up.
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
  - { name: study, entrypoint: branchwise.flows.study.study_flow, work_pool: *studies }
  - { name: backtest, entrypoint: branchwise.flows.questions.deployed.backtest_flow, work_pool: *studies }
  - { name: frontier, entrypoint: branchwise.flows.questions.deployed.frontier_flow, work_pool: *studies }
  - { name: stress, entrypoint: branchwise.flows.questions.deployed.stress_flow, work_pool: *studies }
  - { name: compare, entrypoint: branchwise.flows.questions.deployed.compare_flow, work_pool: *studies }
  - { name: iteration, entrypoint: branchwise.flows.runner.iteration_flow, work_pool: *studies }
  - { name: run, entrypoint: branchwise.flows.runner.run_flow, work_pool: *work }
  - { name: replication, entrypoint: branchwise.flows.runner.replication_flow, work_pool: *work }
  - { name: shard, entrypoint: branchwise.flows.runner.shard_flow, work_pool: *work }

  # Scripts know these four as branchwise-study/default and so on.
  - name: default
    entrypoint: branchwise.flows.study.study_flow
    work_pool: *studies
    tags: [scheduled study]
    schedules:
      - cron: "0 6 1 * *"
        slug: monthly
        parameters:
          study_file: "{{ $BRANCHWISE_STUDY }}"
  - { name: default, entrypoint: branchwise.flows.runner.iteration_flow, work_pool: *studies, tags: [alias of iteration] }
  - { name: default, entrypoint: branchwise.flows.runner.replication_flow, work_pool: *work, tags: [alias of replication] }
  - { name: default, entrypoint: branchwise.flows.runner.shard_flow, work_pool: *work, tags: [alias of shard] }
