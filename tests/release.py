"""The last release, taken from git, to run beside this code. It needs no package that this code does not."""

import compileall
import io
import subprocess
import tarfile
from pathlib import Path

COMMIT = "20f6dd8"
_PACKAGES = ("indexcalc", "consumers", "publishers", "daemon")


def install(folder):
    """Returns the environment in which `Daemon` and `indexd` run that release. A shallow clone lacks it."""
    command = ["git", "-C", Path(__file__).parent.parent, "archive", COMMIT, *_PACKAGES]
    done = subprocess.run(command, capture_output=True)
    if done.returncode:
        raise LookupError(f"git does not have {COMMIT}; try `git fetch --unshallow`: {done.stderr.decode().strip()}")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    compileall.compile_dir(folder, quiet=1)
    return {"PYTHONPATH": str(folder), "PYTHONSAFEPATH": "1"}
