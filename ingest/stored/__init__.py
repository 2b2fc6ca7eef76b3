"""The steps of an import that read the dataset as it is stored."""
