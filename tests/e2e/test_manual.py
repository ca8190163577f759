"""The manual's links resolve, its names exist, and its simulated samples are what is printed."""

import re

import pytest

from lab import BUILD, ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.DOTALL | re.MULTILINE)


def prose(page):
    return BLOCK.sub("", page.read_text())


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def links(page):
    """The file and the anchor of each link within the project."""
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        name, _, anchor = target.partition("#")
        yield (page.parent / name).resolve() if name else page, anchor


def samples():
    """The `console` blocks that use the simulator, whose output is the same on any machine."""
    for page in PAGES:
        for kind, text in BLOCK.findall(page.read_text()):
            if kind == "console" and "$ ackclock sim " in text:
                yield pytest.param(text, id=page.stem)


def test_every_link_and_anchor_resolves():
    found = [(page, *link) for page in PAGES for link in links(page)]
    assert len(found) > 100
    broken = [f"{page.name}: {file}#{anchor}" for page, file, anchor in found
              if not file.exists() or (anchor and anchor not in anchors(file))]
    assert broken == []


def test_the_index_lists_every_page():
    index = ROOT / "docs/README.md"
    assert set(ROOT.glob("docs/*.md")) - {file for file, _ in links(index)} == {index}


def test_every_page_that_the_code_names_exists():
    named = {name for folder in ("src", "include") for file in (ROOT / folder).rglob("*")
             if file.suffix in (".cpp", ".h")
             for name in re.findall(r"docs/[\w-]+\.md", file.read_text())}
    assert "docs/ci.md" in named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_every_setting_that_a_page_names_exists():
    keys = set(re.findall(r"^\| `(\w+\.\w+)` \|", prose(ROOT / "docs/reference.md"), re.MULTILINE))
    groups = "|".join({key.split(".")[0] for key in keys})
    named = {key for page in PAGES
             for key in re.findall(rf"(?:`|set )((?:{groups})\.[a-z_0-9]+)[`=]", page.read_text())}
    assert len(named) > 100
    assert {key for key in named - keys if not key.endswith((".toml", ".md", ".json"))} == set()


@pytest.mark.parametrize("sample", samples())
def test_a_sample_is_what_the_program_prints(lab, sample):
    """A line of `...` stands for any number of lines."""
    command = re.compile(r"^\$ ((?:.*\\\n)*.*\n)", re.MULTILINE)
    printed = lab.run("sh", "-c", "exec 2>&1\n" + "".join(command.findall(sample)), status=None,
                      env={"PATH": f"{BUILD}:{lab.environment['PATH']}"}).stdout
    shown = "".join(r"(?:.*\n)*" if line == "...\n" else re.escape(line)
                    for line in command.sub("", sample).splitlines(keepends=True))
    assert re.fullmatch(shown, printed), printed
