"""From SQL to arrays: a dataset as the matrices that models train on."""
