"""The software and hardware that a result came from."""

import platform
import re
import subprocess
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from drcate.core.paths import BUNDLED

PACKAGES = (
    *("drcate", "cmdstanpy", "doubleml", "econml", "numba", "numpy", "pandas", "pyarrow"),
    *("scikit-learn", "scipy", "snakemake", "stanli"),
)


def provenance() -> dict[str, Any]:
    versions = {"python": platform.python_version()}
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return {"code": _code_version(versions.get("drcate", "")), "processor": processor(), "versions": versions}


def processor() -> str:
    with suppress(OSError):
        if match := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            return match[1]
    return platform.processor() or platform.machine()


def _code_version(release: str) -> str:
    if (BUNDLED / ".git").exists():
        with suppress(OSError, subprocess.CalledProcessError):
            command = ["git", "--no-optional-locks", "-C", str(BUNDLED), "describe", "--always", "--dirty"]
            commit = subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
            return f"{release}, commit {commit}"
    return release
