"""The HTTP API: routes, schemas, ranking, explanations and the console."""
