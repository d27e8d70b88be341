"""The site's files beside its pages: the records, the sources as an archive, and the list of what was published."""

import shutil
import zipfile
from pathlib import Path

from ..support.errors import InputError

MANIFEST = ".frankenfilter-book"  # lists the files of the last build, which alone may be replaced
ARCHIVE = "frankenfilter.zip"
_PACKAGE = Path(__file__).parents[1]
_SOURCES = (
    "pyproject.toml constraints.txt environment.yml Makefile README.md CHANGELOG.md LICENSE CITATION.cff "
    "_config.yml _toc.yml "
    "book notebooks benchmarks tests"
)


def _files(path: Path) -> list[Path]:
    found = sorted(path.rglob("*")) if path.is_dir() else [path]
    hidden = (".", "__pycache__", "_book")
    return [f for f in found if f.is_file() and not any(part.startswith(hidden) for part in f.relative_to(path).parts)]


def write_archive(source: Path, extras: Path) -> None:
    """The sources, laid out as a checkout. An installed package has all of them but the tests and benchmarks."""
    places = {file.relative_to(source): file for name in _SOURCES.split() for file in _files(source / name)}
    places |= {"src/frankenfilter" / file.relative_to(_PACKAGE): file for file in _files(_PACKAGE)}
    with zipfile.ZipFile(extras / ARCHIVE, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for place, file in places.items():
            archive.write(file, f"frankenfilter/{place.as_posix()}")


def copy_records(source: Path, extras: Path) -> str:
    """Publish the records and the book's data, and give the Markdown that lists their files."""
    sections = []
    for folder in [*sorted((source / "book" / "records").glob("*/")), *(source / "book").glob("data/")]:
        place = "records/data" if folder.name == "data" else f"records/{folder.name}"
        shutil.copytree(folder, extras / place)
        links = [f'<a href="../{place}/{file.name}" download>{file.name}</a>' for file in _files(folder)]
        sections.append(f"## {folder.name}\n\n{' · '.join(links)}\n")
    return "\n".join(sections)


def clear(out: Path) -> None:
    """Remove the last build first, so that a failure leaves no stale page."""
    if (out / MANIFEST).exists():
        for line in (out / MANIFEST).read_text(encoding="utf-8").splitlines():
            if (file := (out / line).resolve()).is_relative_to(out.resolve()) and file.is_file():
                file.unlink()
    elif out.exists() and any(out.iterdir()):
        raise InputError(f"{out} holds other files. Give --out an empty or new folder.")
    out.mkdir(parents=True, exist_ok=True)


def publish(rendered: Path, extras: Path, out: Path) -> None:
    """Copy the site to `out`. A page's download is the executed notebook, and not the page's own source."""
    if (extras / "downloads").exists():
        shutil.copytree(extras / "downloads", rendered / "_sources" / "notebooks", dirs_exist_ok=True)
    shutil.copytree(extras, rendered, ignore=shutil.ignore_patterns("downloads"), dirs_exist_ok=True)
    files = [file.relative_to(rendered).as_posix() for file in rendered.rglob("*") if file.is_file()]
    (out / MANIFEST).write_text("\n".join(sorted(files)), encoding="utf-8")
    shutil.copytree(rendered, out, dirs_exist_ok=True)
