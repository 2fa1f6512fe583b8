"""Install Gridsettle into empty environments outside the checkout, and run the demo in each.

One gets a wheel built here and the other `git+file://…`, which holds only what is committed. The demo runs
with no Node or Foundry on the PATH and an empty cache, and must fetch its own Anvil.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wheel-python", default=sys.executable, help="the interpreter that gets the wheel")
    parser.add_argument("--git-python", default=sys.executable, help="the interpreter that installs from git")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor() as pool:
        folder = Path(name)
        from_git = pool.submit(_check, args.git_python, f"git+{ROOT.as_uri()}", folder / "git")
        _run([sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT], folder)
        print(_check(args.wheel_python, str(next(folder.glob("gridsettle-*.whl"))), folder / "wheel"))
        print(from_git.result())


def _check(python: str, package: str, folder: Path) -> str:
    folder.mkdir()
    tools = folder / "venv" / "bin"
    _run([python, "-m", "venv", tools.parent], folder)
    _run([tools / "pip", "install", "--no-compile", package], folder)

    bare = {
        name: value for name, value in os.environ.items() if not name.startswith(("GRIDSETTLE_", "PYTHON"))
    }
    bare |= {"PATH": str(tools), "XDG_CACHE_HOME": str(folder / "cache")}
    summary = _run([tools / "gridsettle", "demo", "--out", "out"], folder, bare)
    if "passed" not in summary or not (folder / "out" / "report.html").is_file():
        raise SystemExit(f"the demo from {package} gave no report with a clean audit:\n{summary}")
    refusal = _run(
        [tools / "gridsettle", "init", "new", "--from", "1-LV-rural1--2-sw"], folder, bare, status=2
    )
    if "pip install" not in refusal or "[simbench]" not in refusal:
        raise SystemExit(f"a missing extra did not name its install command:\n{refusal}")
    return f"{_run([tools / 'python', '--version'], folder).strip()}: the demo runs from {folder.name}"


def _run(command: list[str | Path], cwd: Path, env: dict[str, str] | None = None, status: int = 0) -> str:
    done = subprocess.run(
        command, cwd=cwd, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False
    )
    if done.returncode != status:
        raise SystemExit(
            f"{' '.join(map(str, command))} exited with {done.returncode}:\n{done.stdout[-4000:]}"
        )
    return done.stdout


if __name__ == "__main__":
    main()
