"""Tables as people save them (CSV, TSV, Parquet and xlsx), and the models fitted to them."""

from egflow.tables._cells import as_text
from egflow.tables._dataset import Dataset, read_table
from egflow.tables._model import Model, TableWarning
from egflow.tables._model_file import load_model
from egflow.tables._source import ReadOptions

__all__ = [
    "Dataset",
    "Model",
    "ReadOptions",
    "TableWarning",
    "as_text",
    "load_model",
    "read_table",
]
