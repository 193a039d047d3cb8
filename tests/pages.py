"""The pages of the manual, and the blocks of code in them."""

import json
import re

from helpers import ROOT

PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}


def blocks(text, *languages):
    """The language and the code of each block in one of these languages."""
    return [each for each in re.findall(r"(?s)```(\w+)\n(.*?)```", text) if each[0] in languages]


def notebook_code():
    cells = json.loads((ROOT / "docs" / "tutorial.ipynb").read_bytes())["cells"]
    return ["".join(cell["source"]) + "\n" for cell in cells if cell["cell_type"] == "code"]
