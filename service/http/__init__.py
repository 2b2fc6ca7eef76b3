"""What every request passes through: its id, its route, its body, and its reply or error."""
