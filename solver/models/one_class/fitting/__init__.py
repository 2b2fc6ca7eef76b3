"""The parts of one fit: its shards and where they run, the half-sweeps and the priors."""
