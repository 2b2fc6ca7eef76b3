"""Search: from a query to the term that says how well each product answers it."""
