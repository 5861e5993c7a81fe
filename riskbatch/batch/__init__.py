"""This package runs the engine on a Dask cluster and writes its results to a store. No other package imports Dask.

The *driver* is the process that starts a run. It plans the work, hands it to the workers and writes the store.
Start with `runner.py`, which takes one run from its job file to its finished store.

Entry points    `api` runs a job, `history` calibrates to many days, and `revaluation` prices jobs with no store.
Work            `work` defines what the executor runs. `pricing_work` and `outputs` are its main kinds.
Dispatch        `dispatch` keeps a small job in the driver, and `connections` says which cluster takes any other.
Scheduling      `executor` keeps the cluster fed, `dask_tasks` submits futures, `scheduler_link` asks the scheduler.
The cluster     `cluster` gives a client, `roster` records workers' health, and `worker_pool` detects a stalled run.
On a worker     `guard` wraps each task, `fitness` checks the worker's code, and `isolation` runs a child process.
Failures        `faults` names the ways in which a task fails, and `inquiry` decides whether to retry or blame it.
The store       `layout` declares its arrays, `recorder` journals each result, and `encoding` makes the chunks.
Earlier runs    `journal_entries` and `kept_outcomes` serialise outcomes, and `reuse` takes them from another store.
"""
