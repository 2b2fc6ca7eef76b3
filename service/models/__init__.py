"""The model versions that a process has loaded, each bound to its dataset's state."""
