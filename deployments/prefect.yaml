# The four jobs of `premia serve`, on a process work pool. docs/operating.md has the commands.
# PREMIA_WORKSPACE and PREMIA_CONFIG are read when deploying: absolute paths on the worker's machine.
name: premia

# The code is the installed package, so nothing is built, pushed or pulled. Without a step here
# Prefect would have each run start in the folder from which it was deployed.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /

definitions:
  place: &place
    workspace: "{{ $PREMIA_WORKSPACE }}"
    config: "{{ $PREMIA_CONFIG }}"
  job: &job
    tags: [premia]
    parameters: *place
    work_pool:
      name: premia # with a concurrency limit of 1, for one writer at a time
      job_variables:
        env:
          DO_NOT_TRACK: "1"
          OPENBLAS_NUM_THREADS: "1"
          PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
          PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS: "false"

deployments:
  - <<: *job
    name: watch
    entrypoint: premia.flows.ingest
    parameters:
      <<: *place
      settled_only: true
    schedules: [{ cron: "*/5 * * * *", timezone: UTC }]

  - <<: *job
    name: reprice
    entrypoint: premia.flows.reprice
    schedules: [{ cron: "0 6 15 2,5,8,11 *", timezone: UTC }]

  - <<: *job
    name: monitor
    entrypoint: premia.flows.monitor
    schedules: [{ cron: "0 7 * * *", timezone: UTC }]

  - <<: *job
    name: audit
    entrypoint: premia.flows.audit
    schedules: [{ cron: "0 3 * * 0", timezone: UTC }]
