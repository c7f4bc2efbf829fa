"""Runs replicates on Dask. Only a run with a scheduler imports this.

`job` takes what workers need from a plan, and `payload` packs the custom analyses. The `dispatcher`
sends both through the `connection`, once, and then a task for each batch. On a worker, a task
checks `versions` and calls `worker`. Dask places the tasks, and repeats those of a lost worker.
"""
