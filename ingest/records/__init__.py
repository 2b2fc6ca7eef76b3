"""Converting a table whose layout is known into records, and working out what each order's lines came to."""
