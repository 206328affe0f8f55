"""MkDocs hooks that put the README and the examples into the site, so that the same links work in a clone."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
OUTSIDE_DOCS = ["README.md", "CONTRIBUTING.md", "CITATION.cff", "LICENSE", "examples/*", "examples/deploy/*"]


def on_files(files, config):
    for path in (path for pattern in OUTSIDE_DOCS for path in ROOT.glob(pattern) if path.is_file()):
        name = path.relative_to(ROOT).as_posix()
        files.append(
            File.generated(config, "index.md" if name == "README.md" else name, content=path.read_bytes())
        )
    return files


def on_page_markdown(markdown, page, **_):
    """In the site, the root and docs/ are one folder."""
    if page.file.generated_by:
        return markdown.replace("](docs/", "](")
    return markdown if "/" in page.file.src_uri else re.sub(r"\]\(\.\./", "](", markdown)
