# For labs with a Prefect work pool: edit the paths, the time zone and the pool, and see docs/running.md.
# The pool's workers need apneaflow installed, and access to both folders.
name: apneaflow

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /srv/apneaflow  # this checkout

deployments:
  - name: on-work-pool
    entrypoint: flows/nightly.py:nightly
    parameters:
      inbox: /srv/sleep/inbox
      out: /srv/sleep/results
      config: /srv/sleep/lab.yaml
    schedules:
      - cron: 0 7 * * *
        timezone: Europe/Helsinki
    concurrency_limit: 1
    work_pool:
      name: sleep-lab
