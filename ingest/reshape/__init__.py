"""Reshaping a table until each row is one record: nested lists, joins, rows that continue others, and logs."""
