"""What MkDocs needs to make a site of pages that are written to be read as plain files."""

import logging
import re
from pathlib import Path

DOCS = Path(__file__).resolve().parent
_LINK = re.compile(r"\[([^\]]*)\]\((\.\./[^)#\s]*)[^)]*\)")
_ROW = re.compile(r"^\| \[([^\]]+)\]\(([^)]+)\)", re.MULTILINE)


def on_config(config):
    """Make the menu: a tab for each heading of index.md, and a page for each row of its table."""
    config.nav = [{"Home": "index.md"}]
    for part in (DOCS / "index.md").read_text(encoding="utf-8").split("\n## ")[1:]:
        pages = []
        for title, path in _ROW.findall(part):
            pages.append({title: path})
            if path == "reference/index.md":
                commands = sorted(DOCS.glob("reference/commands/*.md"))
                entries = [{page.stem: page.relative_to(DOCS).as_posix()} for page in commands]
                pages.append({"Each command": entries})
        config.nav.append({part.partition("\n")[0]: pages})


def on_page_markdown(markdown, page, **_):
    """Turn a link out of docs/ into its text, since the site does not hold the rest of the clone.

    Its target must still exist, so that the link works where the pages are read as files.
    """

    def text_or_link(link):
        target = (Path(page.file.abs_src_path).parent / link[2]).resolve()
        if target.is_relative_to(DOCS):
            return link[0]
        if not target.exists():
            logging.getLogger("mkdocs").warning(
                "%s links to no file: %s", page.file.src_uri, link[2]
            )
        return link[1]

    return _LINK.sub(text_or_link, markdown)
