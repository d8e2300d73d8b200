"""The notebook runs in a real kernel. Its cells assert what its text claims."""

import json
import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

import egflow

NOTEBOOK = Path(__file__).resolve().parents[1] / "examples/appendix_c.ipynb"


def test_the_notebook_is_stored_without_outputs():
    cells = nbformat.read(NOTEBOOK, as_version=4).cells
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


def test_the_notebook_runs_and_shows_formulas_tables_and_a_picture(tmp_path, monkeypatch):
    # A kernel of its own, since the "python3" of this machine may be another interpreter.
    spec = {
        "argv": [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"],
        "display_name": "egflow",
        "language": "python",
    }
    (tmp_path / "kernels/egflow").mkdir(parents=True)
    (tmp_path / "kernels/egflow/kernel.json").write_text(json.dumps(spec))
    for name in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(Path(egflow.__file__).parents[1]), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND", raising=False)

    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook, kernel_name="egflow", timeout=300).execute(cwd=tmp_path)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not any("Warning" in output.get("text", "") for output in outputs)
    shown = [output.data for output in outputs if "data" in output]
    assert all(data.keys() - {"text/plain"} for data in shown)
    assert {"text/latex", "text/html", "image/png"} <= {kind for data in shown for kind in data}
