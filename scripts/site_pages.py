"""MkDocs hooks for the pages that are not files in docs/, and for links that lead out of it.

The pages link to the project's own files, so that they read well in a clone. In the site each such
file becomes a page.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import dsmd_mpi

ROOT = Path(__file__).parent.parent
PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
LINK = re.compile(r'(?:(?<=\]\()|(?<=<img src="))(?!https?:|#)([^)#"\s]+)')
#: A built-in method shows only its docstring, as its functions are those of `Method`.
BRIEFLY = "\n    options:\n      members: false"
#: The signature of `solve` would fill two screens with options that its docstring lists.
UNSIGNED = "\n    options: {show_signature: false, separate_signature: false}"


def _target(link: str, folder: str) -> str:
    return posixpath.normpath(posixpath.join(folder, link))


def _in_site(path: str) -> str:
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return PAGES.get(path) or f"source/{path.replace('/', '-')}.md"


def _shown(path: str) -> str:
    """A file, or the text files of a folder."""
    place, parts = ROOT / path, [f"# {path}"]
    for file in filter(Path.is_file, sorted(place.iterdir()) if place.is_dir() else [place]):
        if file != place:
            parts.append(f"## {file.name}")
        language = {".py": "python", ".toml": "toml"}.get(file.suffix, "text")
        parts.append(f"````{language}\n{file.read_text(encoding='utf-8')}````")
    return "\n\n".join(parts)


def _reference() -> str:
    names = sorted(dsmd_mpi.__all__, key=lambda name: (name != "solve", "Result" not in name))
    built_in = [method.__name__ for method in dsmd_mpi.methods.METHODS.values()]
    return "\n\n".join(
        [
            "# Reference\n\n## dsmd_mpi",
            *(f"::: dsmd_mpi.{name}{UNSIGNED if name == 'solve' else ''}" for name in names),
            "## dsmd_mpi.methods",
            *(f"::: dsmd_mpi.methods.{name}{BRIEFLY}" for name in built_in),
            "## dsmd_mpi.estimators",
            *(f"::: dsmd_mpi.estimators.{name}" for name in ("Classifier", "Regressor")),
        ]
    )


def on_files(files: Files, config: MkDocsConfig) -> Files:
    texts = {name: (ROOT / path).read_text(encoding="utf-8") for path, name in PAGES.items()}
    pages = [(text, "") for text in texts.values()]
    pages += [(file.content_string, "docs") for file in files.documentation_pages()]
    for text, folder in pages:
        for path in (_target(link, folder) for link in LINK.findall(text)):
            if _in_site(path).startswith("source/"):
                texts[_in_site(path)] = _shown(path)
    for name, text in (texts | {"reference.md": _reference()}).items():
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    if page.file.src_uri.startswith("source/"):
        return markdown
    folder = "" if page.file.src_uri in PAGES.values() else "docs"
    return LINK.sub(lambda link: _in_site(_target(link[0], folder)), markdown)
