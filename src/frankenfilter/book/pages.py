"""From an executed notebook to its page of the site.

The notebook is plain Markdown and ordinary outputs, so that it reads well in Jupyter. Here its computed prose becomes
part of the page's text, its tagged cells become boxes, and each figure and table gets links to its data and its code.
A chapter's main finding moves up to follow its opening, and its lesser verdicts are left to the page of claims.
"""

import ast
import base64
import copy
import json
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import Any

from . import settings
from .lab import PROGRESS
from .outputs import KEY

Cell = dict[str, Any]
FRONT = "index"
ALL_VERDICTS = ("corrections", "extensions")  # these appendices are about the lesser claims, and so show them
BOXES = ("note", "warning", "theorem", "proof")  # the tags that put a Markdown cell in a box


def title(notebook: Path) -> str:
    """Its first heading."""
    texts = ("".join(cell["source"]) for cell in settings.cells(notebook) if cell["cell_type"] == "markdown")
    return next(line[2:] for text in texts for line in text.splitlines() if line.startswith("# "))


def shown_in(notebook: Path) -> list[dict[str, Any]]:
    """What `outputs.show` was told of each output of an executed notebook."""
    outputs = (output for cell in settings.cells(notebook) for output in cell.get("outputs", []))
    return [output["metadata"][KEY] for output in outputs if KEY in output.get("metadata", {})]


def _tags(cell: Cell) -> list[str]:
    return cell["metadata"].get("tags", [])


def _markdown(text: str) -> Cell:
    return {"cell_type": "markdown", "metadata": {}, "source": text}


def _boxed(text: str, box: str | None) -> str:
    return f'<div class="box {box}">\n\n{text}\n\n</div>' if box else text


def _only_prose(cell: Cell) -> bool:
    """Whether a code cell does nothing but show text, so that its code would only repeat the page."""
    try:
        statements = ast.parse("".join(cell["source"])).body
    except SyntaxError:  # a cell magic
        return False
    calls = [one.value.func for one in statements if isinstance(one, ast.Expr) and isinstance(one.value, ast.Call)]
    return len(calls) == len(statements) and {*map(ast.unparse, calls)} <= {"prose", "listing"}


class _Page:
    """Makes a page's cells. It writes the images beside the notebook, and the data files into `extras`."""

    def __init__(self, notebook: Path, extras: Path) -> None:
        self._notebook, self._extras = notebook, extras
        self._counts: Counter[str] = Counter()
        self._leading: list[Cell] = []

    def cells(self, executed: list[Cell]) -> list[Cell]:
        opening, *rest = self._in_order(executed)
        return [opening, *self._leading, *rest]

    def _in_order(self, executed: list[Cell]) -> Iterator[Cell]:
        for solution, group in groupby(enumerate(executed), lambda pair: "solution" in _tags(pair[1])):
            if solution:
                yield _markdown('<details class="solution"><summary>Solution</summary>')
            for number, cell in group:
                if cell["cell_type"] == "code":
                    yield from self._code(cell, f"code-{number}")
                else:
                    text = "".join(cell["source"]).removeprefix("**Solution.** ")
                    yield _markdown(_boxed(text, next((tag for tag in _tags(cell) if tag in BOXES), None)))
            if solution:
                yield _markdown("</details>")

    def _code(self, cell: Cell, anchor: str) -> Iterator[Cell]:
        if "injected-parameters" in _tags(cell):
            return  # the page opens with a note of them
        if not _only_prose(cell):
            yield _markdown(f'<span class="code-anchor" id="{anchor}"></span>')
            yield cell | {"outputs": [], "metadata": {"tags": [tag for tag in _tags(cell) if tag == "hide-input"]}}
        for output in cell["outputs"]:
            details = output.get("metadata", {}).get(KEY, {})
            shown = list(self._output(cell, output, details, anchor))
            if details.get("lead"):
                self._leading += shown
            else:
                yield from shown

    def _output(self, cell: Cell, output: Cell, details: Mapping[str, Any], anchor: str) -> Iterator[Cell]:
        match details.get("kind"):
            case "prose":
                yield _markdown(_boxed(details["text"] + self._record_link(details), details["box"]))
            case "figure":
                yield _markdown(self._figure(output, details, anchor))
            case "caption":
                pass  # it is in the figure
            case "claim" if details["main"] or self._notebook.stem in ALL_VERDICTS:
                yield _markdown("".join(output["data"]["text/html"]))
            case "claim":
                yield _markdown(f'<span class="code-anchor" id="claim-{details["name"]}"></span>')
            case _:
                yield cell | {"outputs": [output], "metadata": {"tags": ["remove-input"]}}
                if "data" in details:
                    yield _markdown(f'<p class="sources">{self._links(details, anchor)[1]}</p>')

    def _record_link(self, details: Mapping[str, Any]) -> str:
        if "record" not in details:
            return ""
        return f' <a href="../book/records.html#{details["record"].replace("_", "-")}">The record\'s files.</a>'

    def _links(self, details: Mapping[str, Any], anchor: str) -> tuple[str, str]:
        """A name for a figure or table, and the links to its data and its code."""
        self._counts[kind := details["kind"]] += 1
        name = f"{self._notebook.stem}-{kind}-{self._counts[kind]}"
        (self._extras / "data").mkdir(parents=True, exist_ok=True)
        (self._extras / "data" / f"{name}.csv").write_text(details["data"], encoding="utf-8")
        return (
            name,
            f'<a class="data" href="../data/{name}.csv" download>Data</a> · <a class="code" href="#{anchor}">Code</a>',
        )

    def _figure(self, output: Cell, details: Mapping[str, Any], anchor: str) -> str:
        name, links = self._links(details, anchor)
        self._notebook.with_name(f"{name}.png").write_bytes(base64.b64decode("".join(output["data"]["image/png"])))
        narrow = self._extras / "_images" / "narrow" / f"{name}.png"  # book.js shows this one on a phone
        narrow.parent.mkdir(parents=True, exist_ok=True)
        narrow.write_bytes(base64.b64decode(details["narrow"]))
        options = f":alt: {json.dumps(details['alt'], ensure_ascii=False)}\n:target: ../_images/{name}.png"
        caption = f'{" ".join(details["caption"].split())} <span class="sources">{links}</span>'
        return f"```{{figure}} {name}.png\n{options}\n\n{caption}\n```"


def _write(content: dict[str, Any], cells: list[Cell], path: Path) -> None:
    numbered = [cell | {"id": f"cell-{number}"} for number, cell in enumerate(cells)]
    path.write_text(json.dumps(content | {"cells": numbered}, indent=1), encoding="utf-8")


def finish(notebook: Path, extras: Path, seconds: float, given: Mapping[str, object]) -> None:
    """Turn an executed notebook into its page, and put the notebook that readers download into `extras`."""
    content = json.loads(notebook.read_text(encoding="utf-8"))
    content["metadata"].pop("papermill", None)  # it holds this machine's paths
    for cell in content["cells"]:
        cell["metadata"] = {key: value for key, value in cell["metadata"].items() if key in ("tags", "jupyter")}
        if "outputs" in cell:
            cell["outputs"] = [out for out in cell["outputs"] if not "".join(out.get("text", "")).startswith(PROGRESS)]
    ending = [] if notebook.stem == FRONT else [_markdown(_ending(notebook, seconds, given))]
    (extras / "downloads").mkdir(parents=True, exist_ok=True)
    _write(content, [*_Page(notebook, extras).cells(copy.deepcopy(content["cells"])), *ending], notebook)
    for output in (output for cell in content["cells"] for output in cell.get("outputs", [])):
        output.get("metadata", {}).get(KEY, {}).pop("narrow", None)
    _write(content, content["cells"], extras / "downloads" / notebook.name)


def _ending(notebook: Path, seconds: float, given: Mapping[str, object]) -> str:
    """A page's last section: where its verdicts are, and how to run it."""
    declared = settings.parameters(notebook)
    changed = settings.changes(declared, given)
    example = "" if declared.get("seed", ("", "unused"))[1].startswith("unused") else " -p seed 2"
    download = f'<a href="../_sources/notebooks/{notebook.name}" download>download this notebook</a>'
    graded = sum(entry["kind"] == "claim" and not entry["main"] for entry in shown_in(notebook))
    claims = f'<a href="../book/claims.html#from-{notebook.stem}">The page of claims</a>'
    lines = [
        f"{claims} grades the paper's lesser statements on this subject, {graded} in all." if graded else "",
        "## Run this chapter",
        f"[Install the package](../book/install.md), {download}, and run this in its folder:",
        f"```bash\npapermill {notebook.name} out.ipynb{example}\n```",
        "`-p` changes a value in the notebook's first code cell. Open `out.ipynb` in JupyterLab to read your run. "
        f"The chapter took {seconds:,.0f} s when this page was built"
        + (f", with other values of {', '.join(f'`{name}`' for name in changed)}." if changed else "."),
    ]
    return "\n\n".join(lines)
