"""Running the feeds that are due: claiming one, fetching its file, and importing that if it is whole."""
