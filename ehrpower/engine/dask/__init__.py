"""Runs replicates on Dask. Only a run with a scheduler imports this.

`job` masks a trial and `payload` packs the custom analyses. The `dispatcher` sends both through the
`connection`, once, and then a task for each batch. On a worker, a task checks `versions` and calls
`worker`. Dask places the tasks, and runs them again when a worker is lost.
"""
