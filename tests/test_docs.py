"""Every example in the manual runs: python blocks, and `infodemic` lines in sh blocks.

A toml block whose first line is `# NAME.toml` is saved under that name. A block after the comment
`<!-- not run: REASON -->` is left out.
"""

import re
import shlex
from pathlib import Path

import pytest

from infodemic._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: .+ -->\n)?^```(\w*)\n((?s:.*?))^```", re.MULTILINE)


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(kind, text) for left_out, kind, text in blocks if kind in ("python", "sh", "toml") and not left_out]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for kind, text in examples(page):
        if kind == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif kind == "toml" and (name := re.match(r"# (\S+\.toml)\n", text)):
            Path(name[1]).write_text(text, encoding="utf-8")
        elif kind == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if line.startswith("infodemic "):
                    assert main(shlex.split(line.partition(" # ")[0])[1:]) == 0, line


def test_links_between_pages_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^):#]+)[)#]", page.read_text("utf-8"))]
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []
