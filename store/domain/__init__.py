"""The domain types: records, limits, errors and settings. Nothing here touches a database."""
