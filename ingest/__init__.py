"""The outside world's layouts to records, and records to files.

`imports` and `exports` are the ways in and out, and `reader` takes a file through these folders in turn:

    formats/    bytes to named columns of text
    tables/     those columns on disk, where all of one can be scanned in little memory
    layouts/    which system wrote the file, and what its columns, types and statuses mean
    reshape/    nested lists, joins, logs and continued rows, until each row is one record
    columns/    the kind of record, and the column for each field, going by `names`
    cells/      text to ids, numbers, times and features
    records/    batches of records, with the money of each order settled
    stored/     what has to be compared with the dataset as it is stored
"""
