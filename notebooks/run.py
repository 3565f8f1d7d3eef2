"""Execute the notebooks, and fail if a cell raises.

python notebooks/run.py [--save] [notebook ...]
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

CELL_SECONDS = 600
# Versions and timings would change the file on every run.
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}
WIDGET = "application/vnd.jupyter.widget-view+json"


def run(path: Path, save: bool) -> str:
    """What went wrong, or an empty string."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(
            notebook, timeout=CELL_SECONDS, record_timing=False, coalesce_streams=True
        )
        try:
            client.execute(cwd=folder)
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            return str(error)
    if not save:
        return ""
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for cell in cells:
        cell.outputs = [output for output in cell.outputs if not is_progress(output)]
    errors = "".join(o.text for cell in cells for o in cell.outputs if o.get("name") == "stderr")
    if errors:
        return f"not saved, as warnings and logs may hold this machine's paths:\n{errors}"
    notebook.metadata = nbformat.from_dict(METADATA)
    nbformat.write(notebook, path)
    return ""


def is_progress(output: nbformat.NotebookNode) -> bool:
    """Whether a progress bar appears depends on the machine's speed."""
    if output.get("name") == "stderr":
        return all("%|" in line for line in output.text.splitlines() if line.strip())
    return WIDGET in output.get("data", {})


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all in this folder")
    parser.add_argument("--save", action="store_true", help="rewrite the saved outputs")
    arguments = parser.parse_args()
    failed = False
    for path in arguments.notebooks or sorted(Path(__file__).parent.glob("*.ipynb")):
        start = time.perf_counter()
        problem = run(path, arguments.save)
        verdict = f"FAILED\n{problem}" if problem else "ok"
        print(f"{path.name} ({time.perf_counter() - start:.0f} s): {verdict}", flush=True)
        failed |= bool(problem)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
