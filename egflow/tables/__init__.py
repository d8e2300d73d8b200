"""Tables as people save them (text, Parquet and workbooks), and the models fitted to them."""

from typing import TYPE_CHECKING

from egflow._support.lazy import lazy_names
from egflow.tables._dataset import Dataset, read_table
from egflow.tables._dataset import diabetes as diabetes
from egflow.tables._options import ReadOptions
from egflow.tables._wording import counted as counted
from egflow.tables._wording import listed as listed

if TYPE_CHECKING:
    from egflow.tables._cells import as_text
    from egflow.tables._cells import level_of as level_of
    from egflow.tables._model import Model, TableWarning
    from egflow.tables._model import open_rows as open_rows
    from egflow.tables._model import predict_chunks as predict_chunks
    from egflow.tables._model_file import load_model
    from egflow.tables._model_file import save_model as save_model
    from egflow.tables.schema._columns import Offset as Offset
    from egflow.tables.schema._new_rows import NewRows as NewRows
    from egflow.tables.schema._training import Roles as Roles
    from egflow.tables.schema._training import TrainingTable as TrainingTable

__all__ = ["Dataset", "Model", "ReadOptions", "TableWarning", "as_text", "load_model", "read_table"]

# These import Arrow, which is slow. The names beyond `__all__` serve the command line.
__getattr__, __dir__ = lazy_names(
    __name__,
    **{
        "_cells": ["as_text", "level_of"],
        "_model": ["Model", "TableWarning", "open_rows", "predict_chunks"],
        "_model_file": ["load_model", "save_model"],
        "schema._columns": ["Offset"],
        "schema._new_rows": ["NewRows"],
        "schema._training": ["Roles", "TrainingTable"],
    },
)
