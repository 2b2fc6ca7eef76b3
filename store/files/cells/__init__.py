"""Reading columns of text as ids, numbers, times and attributes. How is decided from the whole column."""
