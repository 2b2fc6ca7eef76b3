"""What every request passes through: keys, bodies, errors and replies."""
