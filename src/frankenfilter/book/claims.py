"""The paper's claims. A chapter grades each one where it discusses it, and the build gathers the verdicts."""

import html
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from .outputs import check, show

GRADES = {
    "verified": "We proved it, or computed it exactly, within the scope that the paper gives it.",
    "misprint": "What is printed is a slip, and what was meant is clear and right.",
    "refuted": "A proof or an exact counterexample contradicts it, within the scope that the paper gives it.",
    "reproduced": "It is an experimental finding, and our experiment agrees with it.",
    "not reproduced on our data": "Our experiment disagrees by more than chance allows. Our data are not the paper's.",
    "inconclusive": "Our evidence cannot decide it, or we did not run what it needs.",
}


def _badge(grade: str) -> str:
    return f'<strong class="verdict {grade.replace(" ", "-")}">{grade.capitalize()}</strong>'


def _box(entry: Mapping[str, Any], link: str = "") -> str:
    name, source, statement, evidence = (html.escape(entry[key]) for key in ("name", "source", "statement", "evidence"))
    more = f' <a href="{link}#claim-{name}">See the check.</a>' if link else ""
    return (
        f'<blockquote class="claim" id="claim-{name}" data-grade="{entry["verdict"]}">{_badge(entry["verdict"])} · '
        f"<strong>{source}.</strong> {statement}"
        f'<div class="evidence"><small>{evidence}{more}</small></div></blockquote>'
    )


def claim(
    name: str, source: str, statement: str, verdict: str, evidence: str, *, expected: str | None, main: bool = False
) -> None:
    """Show one of the paper's claims, with the `verdict` that this run computes: one of GRADES.

    `name` is its anchor and `source` its place in the paper. `expected` is the verdict that the nearby prose assumes,
    and is checked. It is None if the prose assumes none. Only a `main` claim is shown on the chapter's page too.
    Write maths in Unicode.
    """
    for grade in (verdict, expected or verdict):
        if grade not in GRADES:
            raise ValueError(f"there is no verdict {grade!r}. Choose from: {', '.join(GRADES)}.")
    entry = {"name": name, "source": source, "statement": statement, "evidence": evidence, "verdict": verdict}
    show({"text/html": _box(entry)}, "claim", **entry, main=main)
    check(expected in (None, verdict), f"the claim above is {expected}")


def gather(chapters: Mapping[str, tuple[str, Sequence[Mapping[str, Any]]]]) -> str:
    """The claims page: a tally that also filters, the main claims, and then the rest by chapter.

    `chapters` has each chapter's title and claims, by its name.
    """
    found = [(name, entry) for name, (_, entries) in chapters.items() for entry in entries]
    tally = Counter(entry["verdict"] for _, entry in found)
    main = Counter(entry["verdict"] for _, entry in found if entry["main"])
    rows = [
        f'<tr><td><label><input type="checkbox" value="{grade}" checked> {_badge(grade)}</label></td>'
        f"<td>{main[grade]}</td><td>{tally[grade]}</td><td>{meaning}</td></tr>"
        for grade, meaning in GRADES.items()
    ]
    heading = "<thead><tr><th>show</th><th>main</th><th>all</th><th>meaning</th></tr></thead>"
    parts = [f'```{{raw}} html\n<table class="table" id="tally">{heading}<tbody>{"".join(rows)}</tbody></table>\n```']
    sections = {"main": ("The main claims", [(name, entry) for name, entry in found if entry["main"]])}
    for name, (title, entries) in chapters.items():
        sections[name] = title, [(name, entry) for entry in entries if not entry["main"]]
    for section, (title, claims) in sections.items():
        if claims:
            boxes = "\n".join(_box(entry, f"../notebooks/{name}.html") for name, entry in claims)
            anchor = f'<span class="code-anchor" id="from-{section}"></span>'
            parts.append(f"## {title}\n\n```{{raw}} html\n{anchor}\n{boxes}\n```")
    return "\n\n".join(parts) + "\n"
