"""Loads the stand-in driver ahead of PyCUDA, in a Python started with `build.environment`."""

import ctypes
import os

ctypes.CDLL(os.environ["HOST_CUDA_DRIVER"], ctypes.RTLD_GLOBAL)
del os.environ["LD_PRELOAD"]
