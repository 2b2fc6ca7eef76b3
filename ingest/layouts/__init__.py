"""One file for each system: how to know its exports, and what their columns, types and statuses mean.

Each defines one or more of `system.System`, and nothing else has to name it: `known` finds them all. The files hold
knowledge only, and import nothing from the rest of `ingest`.
"""
