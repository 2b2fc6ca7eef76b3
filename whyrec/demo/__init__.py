"""What `make run` does: import a generated shop or a folder, train, and serve."""
