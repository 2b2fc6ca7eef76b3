"""What the commands print: tables, bars, progress and the last line of a failure."""
