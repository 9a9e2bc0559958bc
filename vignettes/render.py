"""Execute the vignettes as notebooks, and write them as Markdown or check what was written."""

import argparse
import base64
import io
import os
import re
import sys
import tempfile
from pathlib import Path

import jupytext
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell
from PIL import Image

SOURCES = Path(__file__).resolve().parent
PAGES = SOURCES.parent / "docs" / "vignettes"

#: Run before each vignette, so that tables fit a page whatever the terminal.
SETUP = """\
import pandas
pandas.set_option("display.width", 100, "display.max_columns", 30, "display.max_colwidth", 70)
"""
FOLDED = '<details markdown="1">\n<summary>Show the code</summary>\n\n{}\n\n</details>'
PRINTED = re.compile(r"\n```text\n.*?\n```\n", re.DOTALL)
FIGURE = re.compile(r"\n!\[[^\n]*\]\((img/[^\n]*\.png)\)\n")


class VignetteError(Exception):
    """A vignette that cannot be published as it is."""


def execute(notebook: NotebookNode) -> None:
    """Fill in the outputs, with a kernel of this interpreter that works in a temporary folder."""
    with tempfile.TemporaryDirectory() as folder:
        manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        if os.name == "posix":
            manager.transport, manager.ip = "ipc", str(Path(folder, "kernel"))
        environment = os.environ | {
            "IPYTHONDIR": folder,
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
            "TQDM_DISABLE": "1",
        }
        notebook.cells.insert(0, new_code_cell(SETUP))
        client = NotebookClient(notebook, km=manager, timeout=600, coalesce_streams=True)
        client.execute(cwd=folder, env=environment, cleanup_kc=True)
        del notebook.cells[0]


def compact(png: str) -> bytes:
    """A figure with a palette, which makes it about a third of the size."""
    image = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    image = image.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    image.save(stream := io.BytesIO(), "PNG", optimize=True)
    return stream.getvalue()


def markdown(notebook: NotebookNode, name: str) -> tuple[str, dict[str, bytes]]:
    """The page, and its figures by relative path. The cell that tests the prose is left out."""
    blocks = [f"<!-- Written by vignettes/render.py from vignettes/{name}.py: edit that file. -->"]
    figures: dict[str, bytes] = {}
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", [])
        if cell.cell_type == "markdown":
            blocks.append(cell.source)
        elif "claims" not in tags:
            code = f"```python\n{cell.source}\n```"
            blocks.append(FOLDED.format(code) if "folded" in tags else code)
            for output in cell.outputs:
                if output.get("name") == "stderr":
                    raise VignetteError(f"a warning would appear on the page:\n{output.text}")
                if "image/png" in output.get("data", {}):
                    if "alt" not in cell.metadata:
                        raise VignetteError(f'this cell needs alt="...":\n{cell.source}')
                    path = f"img/{name[:2]}_{len(figures) + 1}.png"
                    figures[path] = compact(output.data["image/png"])
                    blocks.append(f"![{cell.metadata.alt}]({path})")
                else:
                    text = output.text if "text" in output else output.data["text/plain"]
                    lines = [line.rstrip() for line in text.rstrip().splitlines()]
                    blocks.append("\n".join(["```text", *lines, "```"]))
    return "\n\n".join(blocks) + "\n", figures


def verify(notebook: NotebookNode, name: str, folder: Path) -> None:
    """Compare a page, less its outputs, with the notebook before it is executed."""
    path = folder / f"{name}.md"
    page = path.read_text(encoding="utf-8") if path.exists() else ""
    complete = all((folder / figure).exists() for figure in FIGURE.findall(page))
    if not complete or FIGURE.sub("", PRINTED.sub("", page)) != markdown(notebook, name)[0]:
        raise VignetteError(f"its page is out of date: run python vignettes/render.py {name[:2]}")


def write(notebook: NotebookNode, name: str, folder: Path) -> None:
    """Replace a page and its figures."""
    page, figures = markdown(notebook, name)
    (folder / "img").mkdir(parents=True, exist_ok=True)
    for old in folder.glob(f"img/{name[:2]}_*.png"):
        old.unlink()
    for path, content in figures.items():
        (folder / path).write_bytes(content)
    (folder / f"{name}.md").write_text(page, encoding="utf-8", newline="\n")


def main() -> int:
    """Render or check the vignettes asked for, and return the exit status."""
    sources = {path.name[:2]: path for path in sorted(SOURCES.glob("[0-9][0-9]_*.py"))}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", help="such as 01 04; by default all")
    parser.add_argument(
        "--check",
        action="store_true",
        help="write nothing; fail if a vignette raises or its page's prose or code is out of date",
    )
    parser.add_argument("--pages", type=Path, default=PAGES, help="by default docs/vignettes")
    options = parser.parse_args()
    numbers = [number.zfill(2) for number in options.numbers] or list(sources)
    if unknown := sorted(set(numbers) - set(sources)):
        parser.error(f"no vignette {', '.join(unknown)}: choose from {', '.join(sources)}")

    status = 0
    for source in map(sources.get, numbers):
        notebook = jupytext.read(source, fmt="py:percent")
        try:
            if options.check:
                verify(notebook, source.stem, options.pages)
            execute(notebook)
            if not options.check:
                write(notebook, source.stem, options.pages)
        except (VignetteError, CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            print(f"{source.name}: {error}", file=sys.stderr)
            status = 1
        else:
            print(f"{source.name}: ok", flush=True)
    return status


if __name__ == "__main__":
    sys.exit(main())
