"""Sets up .venv and runs one job in it. It needs nothing but Python 3.11 to 3.14.

python run.py demo [OPTIONS]    the dashboard on a simulated cell (options: see `meltwatch demo --help`)
python run.py test [OPTIONS]    the tests (options: pytest's)
python run.py check             ruff, mypy, the import contracts, the dependencies, and Biome (needs Node.js)
python run.py bench [NAMES]     the benchmarks
"""

import hashlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

OLDEST_PYTHON, NEWEST_PYTHON = (3, 11), (3, 14)  # as in pyproject.toml
ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PROGRAMS = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(PROGRAMS / ("python.exe" if os.name == "nt" else "python"))
CHECKS = (
    [PYTHON, "-m", "ruff", "check", "."],
    [PYTHON, "-m", "ruff", "format", "--check", "."],
    [PYTHON, "-m", "mypy"],
    [str(PROGRAMS / "lint-imports")],
    [PYTHON, "-m", "deptry", "monitor", "dashboard", "simulator"],
    [shutil.which("npx") or "npx", "--yes", "@biomejs/biome@2.6.11", "lint", "--error-on-warnings"],
)


def succeeds(*command: str) -> bool:
    try:
        return subprocess.call(command, cwd=ROOT, stdout=sys.stderr) == 0
    except OSError:
        return False


def set_up(target: str) -> None:
    """Install `target`, unless that was done since the dependencies last changed or the folder moved."""
    recipe = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt")) + os.fsencode(ROOT)
    done = VENV / f"installed-{hashlib.sha256(recipe + target.encode()).hexdigest()[:16]}"
    if done.exists() and Path(PYTHON).exists():
        return
    print("Setting up .venv. The first time takes a minute or two.", file=sys.stderr, flush=True)
    if not any(PROGRAMS.glob("pip*")) or not Path(PYTHON).exists():
        made = succeeds(sys.executable, "-m", "venv", str(VENV))
        if not made:
            sys.exit("Python could not make .venv. On Debian or Ubuntu, install the package python3-venv.")
    install = (PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check")
    if not succeeds(*install, "--constraint", "constraints.txt", "--editable", target):
        sys.exit("The dependencies could not be installed; pip says why above. Check the network, and run this again.")
    done.touch()


def become(*command: str) -> int:
    """Hand over to the command, so that Ctrl-C reaches it and its exit code is ours."""
    if os.name != "nt":
        os.execv(command[0], command)
    signal.signal(signal.SIGINT, lambda *_: None)  # the console sends it to the command too
    return subprocess.call(command)


def main(job: str = "", *options: str) -> int:
    if job not in ("demo", "test", "check", "bench"):
        print(__doc__, file=sys.stderr)
        return 0 if job in ("-h", "--help") else 2
    if not OLDEST_PYTHON <= sys.version_info[:2] <= NEWEST_PYTHON:
        needed = "{}.{} to {}.{}".format(*OLDEST_PYTHON, *NEWEST_PYTHON)
        sys.exit(f"Meltwatch needs Python {needed}, and this is {sys.version.split()[0]}. Run this with one of those.")
    if job == "check" and not shutil.which("npx"):
        sys.exit("The check of the JavaScript needs Node.js and npm. Install them, and run this again.")
    set_up("." if job == "demo" else ".[dev]")
    if job == "demo":
        return become(PYTHON, "-m", "meltwatch", "demo", *options)
    os.chdir(ROOT)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if job == "check":
        return max(subprocess.call(command) for command in CHECKS)
    if job == "bench":
        return become(PYTHON, "-m", "benchmarks", *options)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of the tests' many processes would compile anew
    return become(
        PYTHON, "-m", "pytest", "--numprocesses", "5", "--dist", "loadfile", "--no-loadscope-reorder", *options
    )


if __name__ == "__main__":
    try:
        sys.exit(main(*sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
