"""Installs the stand-in driver in a subprocess. On PYTHONPATH, this is found when CuPy imports its package of this name."""

import importlib.util
import sys
from importlib.machinery import PathFinder
from pathlib import Path

HERE = Path(__file__).resolve().parent


def load(spec):
    module = importlib.util.module_from_spec(spec)
    sys.modules[spec.name] = module
    spec.loader.exec_module(module)
    return module


load(PathFinder.find_spec(__name__, [folder for folder in sys.path if Path(folder).resolve() != HERE]))
# By its path, since a subprocess need not be able to import the tests.
load(importlib.util.spec_from_file_location("stand_in_cuda_driver", HERE.parent / "__init__.py")).install()
