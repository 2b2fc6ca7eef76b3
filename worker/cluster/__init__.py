"""Training `one-class` on a dask.distributed cluster. Every other model trains on the job's worker.

    1. The job's worker reads the users and the items, and gives each Dask worker a range of the users (`dataset`).
    2. Each reads their events from PostgreSQL, at the same snapshot and with a role that can only read (`access`), and
       keeps them in temporary files for the whole job (`share`).
    3. The job's worker gets a sample of up to four million events (`sample`). It chooses the cuts, tunes, learns the
       blend's weights and runs the gate on that. Up to that size the sample is everything.
    4. Fits (`recipe`) and the counts of the signals (`signals`) run on the shares, with the cut, the weights and the
       held-out pairs of the sample. The Dask workers add their sums up in trees, among themselves (`remote`).
    5. The factors and the sequence table come back once, the users' factors into a file.

The counts are those of local training, and the factors differ by rounding alone. The text signal, the priors from
features and edges, and publishing stay on the job's worker. `WHYREC_JOB_MEMORY_MB` is compared with its need alone, and
nothing checks the Dask workers' memory. A Dask worker that joins during a job runs trials, and gets a share only when
another is lost.

Up to four tuning trials run side by side. A job fails if it loses work five times in one step, or finds no cluster
within Dask's `DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT`.
"""
