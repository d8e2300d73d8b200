"""The elastic-net peers, each in a process of its own that waits for its turn."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks._measure import ONE_THREAD
from benchmarks._peer_worker import MODES

_HERE = Path(__file__).resolve().parent


def peer_environment():
    """The interpreter of .venv-peers, which is set up at first use."""
    folder = _HERE.parent / ".venv-peers"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    wanted, installed = _HERE / "peers.txt", folder / "peers.txt"
    if not installed.exists() or installed.read_text() != wanted.read_text():
        print(f"Installing adelie and skglm in {folder} …", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run(
            [python, "-m", "pip", "install", "-qqr", wanted], check=True, stdout=sys.stderr
        )
        installed.write_text(wanted.read_text())
    return python


class Worker:
    """A process that answers a line with a line. Use it as a context manager."""

    def __init__(self, library, *command):
        self.library, self._command = library, command

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory()
        self._process = subprocess.Popen(
            self._command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=ONE_THREAD
        )
        return self

    def __exit__(self, *exception):
        self._process.kill()
        self._process.communicate()
        self._folder.cleanup()

    def _answer(self, request):
        print(request, file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        if not answer:
            sys.exit(f"{self.library} failed under {self._command[0]}; its error is above.")
        return answer


class CrossValidator(Worker):
    """glmnet or adelie, on a `Task`."""

    @classmethod
    def glmnet(cls):
        return cls("glmnet", "Rscript", _HERE / "_glmnet_worker.R")

    @classmethod
    def adelie(cls, python):
        return cls("adelie", python, "-P", _HERE / "_adelie_worker.py")

    def load(self, task):
        """As raw doubles, which R and NumPy both read."""
        X, parts = task.X, {"shape": task.X.shape, "y": task.y, "folds": task.folds}
        if sparse.issparse(X):
            parts |= {"X": X.data, "indices": X.indices, "indptr": X.indptr}
        else:
            parts["X"] = X.ravel("F")
        self._data, self._family = Path(tempfile.mkdtemp(dir=self._folder.name)), task.family
        for name, values in parts.items():
            np.asarray(values, dtype=float).tofile(self._data / name)

    def seconds(self, alpha):
        """Also sets `deviance`, the least that the cross-validation found."""
        answer = self._answer(f"{self._data}\t{self._family}\t{alpha}")
        seconds, self.deviance = map(float, answer.split())
        return seconds


class Peer(Worker):
    """One library's paths."""

    def __init__(self, library, python):
        super().__init__(library, python, "-P", _HERE / "_peer_worker.py")
        self.mode, self._loads = None, 0

    def load(self, data):
        self._loads += 1
        self._data = f"{self._folder.name}/data{self._loads}.npz"
        self._shape = data.X.shape
        np.savez(self._data, **data._asdict())

    def choose_mode(self):
        """Take the mode that is fastest on the loaded data at α = 0.5."""
        n, p = self._shape  # hopeless modes are not tried: Gram if very wide, others if very tall
        modes = [
            mode
            for mode in MODES[self.library]
            if (p <= 10 * n if "Gram" in mode else n <= 100 * p)
        ]
        self.mode = modes[0] if len(modes) == 1 else min(modes, key=self._trial)

    def seconds(self, alphas):
        return self._ask(self.mode, alphas)

    def paths(self, alphas):
        """The coefficients (λ, p) for each α."""
        out = f"{self._folder.name}/paths.npz"
        self._ask(self.mode, alphas, out)
        with np.load(out) as paths:
            return list(paths.values())

    def _trial(self, mode):
        # Again, unless that was slow for another reason than importing and compiling.
        first = self._ask(mode, [0.5])
        return first if first > 0.3 and self._loads > 1 else self._ask(mode, [0.5] * 3) / 3

    def _ask(self, mode, alphas, out=None):
        request = {"library": self.library, "mode": mode, "data": self._data, "alphas": alphas}
        return float(self._answer(json.dumps(request | {"out": out})))
