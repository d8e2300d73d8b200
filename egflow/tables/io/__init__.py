"""From bytes to cells: each format as a `Source` of named columns, read in chunks of rows."""
