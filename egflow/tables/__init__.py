"""Tables as people save them (text, Parquet and workbooks), and the models fitted to them."""

from typing import TYPE_CHECKING

from egflow._support.lazy import lazy_names
from egflow.tables._dataset import Dataset, read_table
from egflow.tables._dataset import diabetes as diabetes
from egflow.tables._options import ReadOptions

if TYPE_CHECKING:
    from egflow.tables._cells import as_text
    from egflow.tables._columns import Offset as Offset
    from egflow.tables._fitting import fit_table as fit_table
    from egflow.tables._model import Model, TableWarning
    from egflow.tables._model import open_rows as open_rows
    from egflow.tables._model_file import load_model
    from egflow.tables._model_file import save_model as save_model
    from egflow.tables._output import write_predictions as write_predictions
    from egflow.tables._selection_flags import Selection as Selection
    from egflow.tables._training import Roles as Roles
    from egflow.tables._training import TrainingTable as TrainingTable

__all__ = ["Dataset", "Model", "ReadOptions", "TableWarning", "as_text", "load_model", "read_table"]

# Reading a file waits for Arrow, and only fitting for scikit-learn.
__getattr__, __dir__ = lazy_names(
    __name__,
    _cells=["as_text"],
    _columns=["Offset"],
    _fitting=["fit_table"],
    _model=["Model", "TableWarning", "open_rows"],
    _model_file=["load_model", "save_model"],
    _output=["write_predictions"],
    _selection_flags=["Selection"],
    _training=["Roles", "TrainingTable"],
)
