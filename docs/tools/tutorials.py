"""Follow a tutorial as written, in an empty folder.

    python docs/tools/tutorials.py docs/tutorials/NAME.md...

puts the real output and figures into the pages. A block of `sh` or `python` is run, and a block of
`text` right after it holds its output. A block of `toml` is saved under the name in its first line.
An image figures/NAME is the file NAME that the tutorial writes. What follows END is not run.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

END = "<!-- The rest needs files of your own. -->"
_BLOCK = re.compile(r"```(sh|python|toml)\n(.*?)```\n(\n```text\n.*?```\n)?", re.DOTALL)


def followed(page: str, folder: Path) -> str:
    """The page with the output that it gave in `folder`."""
    names: dict[str, object] = {}
    search = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def run(block: re.Match[str]) -> str:
        kind, code, shown = block.groups()
        output = io.StringIO()
        if kind == "toml":
            (folder / code.split("\n")[0].removeprefix("# ")).write_text(code, "utf-8")
        elif kind == "sh":
            options = {"cwd": folder, "env": os.environ | {"PATH": search}, "encoding": "utf-8"}
            done = subprocess.run(["sh", "-ec", code], capture_output=True, **options)
            if done.returncode:
                raise RuntimeError(f"{code}\n{done.stderr}")
            output.write(done.stdout)
            output.writelines(re.findall(r"(?m)^Warning: .*\n", done.stderr))
        else:
            with contextlib.chdir(folder), contextlib.redirect_stdout(output):
                with warnings.catch_warnings(action="ignore"):
                    exec(code, names)  # the project's own pages
        text = output.getvalue().replace(f"{folder.resolve()}/", "").strip("\n")
        return f"```{kind}\n{code}```\n" + f"\n```text\n{text}\n```\n" * bool(shown)

    start, end, rest = page.partition(END)
    return _BLOCK.sub(run, start) + end + rest


def figures(page: str, folder: Path) -> dict[str, Path]:
    return {name: next(folder.rglob(name)) for name in re.findall(r"\(figures/(.*?)\)", page)}


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]):
        with tempfile.TemporaryDirectory() as scratch:
            path.write_text(new := followed(path.read_text("utf-8"), Path(scratch)), "utf-8")
            for name, made in figures(new, Path(scratch)).items():
                shutil.copy(made, path.parent / "figures" / name)
