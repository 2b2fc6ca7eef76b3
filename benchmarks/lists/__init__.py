"""The strategies against simple rules on a shop's orders, and what rules cost at a million items."""
