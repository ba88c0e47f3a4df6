"""Where compiled kernels and engines are kept."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """The service's `CacheDirectory` under systemd, and otherwise the user's cache."""
    if folder := os.environ.get("CACHE_DIRECTORY"):
        return Path(folder)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sar-edge"
