"""What the rest of the store speaks of: records, limits, errors and settings. Nothing here touches a database."""
