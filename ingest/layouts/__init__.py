"""One file for each system: how to know its exports, and what their columns, types and statuses mean."""
