"""Reading files of records, in the forms in which people have them."""
