"""The tables behind training: jobs, their leases, the schedule's state and the model versions."""
