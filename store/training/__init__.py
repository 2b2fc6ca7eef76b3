"""The tables behind training: jobs, their leases, the schedule's marks and the model versions."""
