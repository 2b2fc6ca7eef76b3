"""Training `one-class` on a dask.distributed cluster. Every other model trains on the job's worker.

    1. The job's worker reads the dataset as of one moment into temporary files. Validation and the gate replay all
       users' events in order of time, so they need this one copy. A lost Dask worker's share is sent again from it.
    2. Each Dask worker gets a share of the users, in proportion to its threads, and keeps it for the whole fit.
    3. To improve the users, it needs only the items' factors. To improve the items, it sends its users' part of the
       gradient and the curvature, which the job's worker adds in a fixed order. So a sweep moves five or six arrays the
       size of the items' factors for each Dask worker, however many users there are.
    4. The users' factors come back once, into a file.

The steps are those of local training, so the factors differ by rounding alone. Loading, the signals, the blend's
weights and publishing stay on the job's worker. `WHYREC_JOB_MEMORY_MB` is compared with its need alone, and nothing
checks the Dask workers' memory. A Dask worker that joins during a fit gets work from the next fit on.

Up to four tuning trials run side by side. Past five million positives, tuning runs on random users who have that many
between them, and the metrics have a `sample_share`. A job fails if it loses work five times in one step, or finds no
cluster within Dask's `DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT`.
"""
