"""What the stored events and lists say that a shop can act on."""
