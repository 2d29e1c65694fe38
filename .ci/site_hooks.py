"""MkDocs hooks, which let the pages stay plain Markdown that reads well in the repository."""

import re
from pathlib import Path

from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

import pmapd_model

ROOT = Path(__file__).resolve().parents[1]


def on_files(files, config):
    """Add the README, the changelog, and the files outside docs/ that pages link to."""
    outside = {"index.md": "README.md", "changelog.md": "CHANGELOG.md", "LICENSE.txt": "LICENSE"}
    outside |= {f"examples/{path.name}.txt": path for path in ROOT.glob("examples/*.py")}
    for name, path in outside.items():
        files.append(File.generated(config, name, abs_src_path=str(ROOT / path)))
    return files


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "api.md":
        markdown = _with_docstrings(markdown)
    for link, target in {
        r"docs/": "",
        r"(?:\.\./)?CHANGELOG\.md": "changelog.md",
        r"\.\./README\.md": "index.md",
        r"LICENSE": "LICENSE.txt",
        r"\.\./(examples/\w+\.py)": r"\1.txt",
    }.items():
        markdown = re.sub(rf"(?<=\]\(){link}", target, markdown)
    return markdown


def _with_docstrings(markdown):
    """Follow each section with the docstrings of the public names that it mentions first."""
    left = set(pmapd_model.__all__)
    opening, *sections = re.split(r"(?m)^(?=## )", markdown)
    for section in sections:
        opening += section
        for name in re.findall(r"`([\w.]+)`", section):
            if name in left or name.startswith("pmapd_model."):
                opening += f"\n::: pmapd_model.{name.removeprefix('pmapd_model.')}\n\n"
                left.discard(name)
    if left:
        raise PluginError(f"docs/api.md does not mention {', '.join(sorted(left))}.")
    return opening
