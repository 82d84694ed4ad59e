"""Run each page's `python` blocks, and put what they print and draw beneath them.

A page's blocks share their variables. An error or a warning fails the build. A block marked `py`
is shown but not run.
"""

import contextlib
import io
import re
import warnings
from pathlib import Path

import matplotlib
import pandas as pd
from matplotlib import pyplot

BLOCK = re.compile(r"^```python\n(.*?)^```\n", re.DOTALL | re.MULTILINE)
TABLES = ("display.width", 110, "display.max_columns", 20, "display.precision", 3)


def run(code, name, variables):
    """Return what the code printed."""
    with (
        warnings.catch_warnings(action="error"),
        pd.option_context(*TABLES),
        contextlib.redirect_stdout(io.StringIO()) as printed,
    ):
        exec(compile(code, name, "exec"), variables)
    return printed.getvalue()


def add_results(app, page, source):
    variables, folder = {}, Path(app.srcdir) / "generated"

    def with_results(block):
        printed = run(block[1], f"{page}.md", variables)
        parts = [block[0], f"```text\n{printed}```\n" if printed else ""]
        for number in pyplot.get_fignums():
            name = f"{page}-{block.start()}-{number}.png"
            folder.mkdir(exist_ok=True)
            pyplot.figure(number).savefig(folder / name, dpi=110, bbox_inches="tight")
            parts.append(f"![The plot that the code above draws](generated/{name})\n")
        pyplot.close("all")
        return "\n".join(parts)

    source[0] = BLOCK.sub(with_results, source[0])


def setup(app):
    matplotlib.use("agg")
    app.connect("source-read", add_results)
