"""What is true of each dataset now: its catalogue, events and users. It outlives every model."""
