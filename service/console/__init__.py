"""The browser console and the API reference: static files that use the public API and nothing else."""
