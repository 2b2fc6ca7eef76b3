"""The routes, by subject. They only delegate."""
