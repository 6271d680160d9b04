"""The entrypoints of the deployments that do a run's work. Servers have stored these names, so they cannot move."""

from branchwise.flows import fan_out, iteration, sampling_loop

run_flow = sampling_loop.run_flow.prefect
replication_flow = sampling_loop.replication_flow.prefect
iteration_flow = iteration.iteration_flow.prefect
shard_flow = fan_out.shard_flow.prefect
