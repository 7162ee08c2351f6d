"""The examples in the manual run, in order, against the stand-in for GWOSC."""

import inspect
import re
import shlex
from pathlib import Path

import pytest

import labrador
from labrador.analysis.settings_file import with_settings_file
from labrador.cli.main import run

DOCS = Path(__file__).parents[1] / "docs"
README = DOCS.parent / "README.md"
EXAMPLE = re.compile(r"(<!-- Not run: .*? -->\n)?```(sh|python|csv|toml)\n(.*?)```", re.DOTALL)
PAGES = "tutorial commands python inputs formats precession trust lists results"


@pytest.mark.parametrize("page", PAGES.split())
@pytest.mark.slow
def test_examples(page, gwosc, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = [
        found[1:] for found in EXAMPLE.findall((DOCS / f"{page}.md").read_text()) if not found[0]
    ]
    assert examples
    namespace = {}
    for language, text in examples:
        if language == "python":
            exec(text, namespace)
        elif language == "csv":
            (tmp_path / "events.csv").write_text(text)
        elif language == "toml":
            (tmp_path / "settings.toml").write_text(text)
            assert with_settings_file({"settings": "settings.toml"})
        else:
            for line in text.replace("\\\n", " ").splitlines():
                program, *words = shlex.split(line, comments=True)
                assert (program, run(words)) == ("labrador", 0), line


def test_the_python_page_names_everything_public():
    page = (DOCS / "python.md").read_text()
    for name in [*labrador.__all__, *inspect.signature(labrador.infer).parameters]:
        assert re.search(rf"`{name}\b", page), name


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.+?\]\(docs/(\S+)\) \|", README.read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(page.name for page in DOCS.glob("*.md"))


def test_the_api_reference_has_everything_public():
    documented = re.findall(r"^\.\. auto\w+:: (\w+)", (DOCS / "api.rst").read_text(), re.MULTILINE)
    assert sorted(documented) == sorted(labrador.__all__)


def test_links_lead_somewhere():
    for page in [*DOCS.parent.glob("*.md"), *DOCS.glob("*.md")]:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked = page.parent / target if target else page
            assert linked.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
                slugs = [
                    re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings
                ]
                assert anchor in slugs, (page.name, anchor)
