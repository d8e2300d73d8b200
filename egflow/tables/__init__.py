"""Tables as people save them: CSV, TSV, Parquet and xlsx."""

from egflow.tables._cells import as_text
from egflow.tables._source import ReadOptions
from egflow.tables._training import Dataset, read_table

__all__ = ["Dataset", "ReadOptions", "as_text", "read_table"]
