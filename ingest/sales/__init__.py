"""What was bought and paid: the quantity and the revenue of each line of an order."""
