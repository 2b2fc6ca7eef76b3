"""What a process holds in memory to answer from: each dataset's active model, and its items as they are now."""
