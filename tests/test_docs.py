"""The examples in the README and the docs run as written, and print what the pages say."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks_of(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def runnable_blocks(page):
    return [
        code
        for language, code in blocks_of(page)
        if language in ("python", "sh") or code.startswith("# file: ")
    ]


# The examples of earlier versions must still run. Those that a page has kept are not run twice.
CURRENT = [runnable_blocks(page) for page in PAGES]
EARLIER = [
    page
    for page in sorted(ROOT.glob("tests/fixtures/examples-*/*.md"))
    if runnable_blocks(page) not in CURRENT
]


@pytest.mark.parametrize("page", PAGES + EARLIER, ids=name_of)
def test_examples_run(page, tmp_path, monkeypatch, cli, capsys):
    """Run a page's blocks in order, in a folder that has a copy of examples/.

    A block that begins with `# file: NAME` is written there. Of an `sh` block, the lines that call
    doeframe are run. An `output` block quotes what the block before it printed, with `...` on a
    line of its own for what is left out.
    """
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    namespace, printed = {"__name__": "__main__"}, ""
    for language, code in blocks_of(page):
        if named := re.match(r"# file: (\S+)\n", code):
            Path(named[1]).write_text(code[named.end() :], encoding="utf-8")
        elif language == "python":
            exec(compile(code, str(page), "exec"), namespace)
            printed = capsys.readouterr().out
        elif language == "sh":
            lines = re.findall(r"^(?:\.venv/bin/)?doeframe (.*)", code, re.MULTILINE)
            outcomes = [cli(*shlex.split(line, comments=True)) for line in lines]
            assert all(outcome.code == 0 for outcome in outcomes), outcomes
            printed = "".join(outcome.out for outcome in outcomes)
        elif language == "output":
            for part in code.split("\n...\n"):
                assert " ".join(part.split()) in " ".join(printed.split()), printed


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "CHANGELOG.md", *ROOT.glob("benchmarks/*.md")], ids=name_of
)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_shows_the_spec_that_it_runs():
    (shown,) = [code for language, code in blocks_of(PAGES[0]) if language == "yaml"]
    spec = (ROOT / "examples" / "reactor.yaml").read_text(encoding="utf-8")
    assert yaml.safe_load(shown) == yaml.safe_load(spec)
