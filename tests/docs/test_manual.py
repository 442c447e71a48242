"""The manual names everything, and its examples fit the product."""

import re
import shlex
import tomllib
from pathlib import Path

import click
import pytest

from flexedge.cli import main
from flexedge.config import SiteConfig
from flexedge.config.fleet import FleetConfig
from flexedge.files.tables.writer import write_tidy
from support import ROOT, settings_page
from support.sites import config, flexedge, office

PAGES = {path: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
README = PAGES[ROOT / "README.md"]


def blocks(language, text):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def command_lines(text):
    """The arguments of each `flexedge` line in a page's shell examples."""
    for block in blocks("sh|console", text):
        for line in block.replace("\\\n", " ").splitlines():
            if found := re.match(r"(?:\$ )?(?:sudo (?:-u \w+ )?)?flexedge ([^>|#&]*)", line):
                yield shlex.split(found[1])


def commands(group=main, path=()):
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        if isinstance(command, click.Group):
            yield from commands(command, (*path, name))
        else:
            yield (*path, name), command


COMMANDS = dict(commands())


@pytest.mark.parametrize("path", COMMANDS, ids=" ".join)
def test_every_command_has_help_and_is_in_the_manual(path):
    assert COMMANDS[path].help
    assert any(f"flexedge {' '.join(path)}" in text for text in PAGES.values())
    assert f"`{path[0]}`" in README


def test_the_page_of_settings_is_up_to_date():
    assert PAGES[ROOT / "docs/settings.md"] == settings_page.page(), "run `make docs`"


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_every_command_line_names_a_command_and_gives_it_what_it_takes(page):
    for words in command_lines(PAGES[page]):
        (path,) = [path for path in COMMANDS if tuple(words[: len(path)]) == path]
        context = COMMANDS[path].make_context(path[-1], words[len(path) :])
        assert not context.args


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_every_example_of_settings_is_accepted(page):
    for block in blocks("toml", PAGES[page]):
        tables = tomllib.loads(block)
        kind, name = (FleetConfig, "fleet") if "fleet" in tables else (SiteConfig, "site")
        tables[name] = {"id": "b", "timezone": "UTC"} | tables.get(name, {})
        assert kind.model_validate(tables)


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_every_link_leads_somewhere_and_the_readme_lists_every_page(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", PAGES[page]):
        assert (page.parent / target).exists(), target
    assert page.name == "README.md" or f"(docs/{page.name})" in README


def test_the_readmes_examples_on_recorded_data_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site.toml").write_text(blocks("toml", README)[0])
    with Path("past.csv").open("w") as out:
        write_tidy(office(1)[:3], ["hvac_kw"], config().zone, out)
    lines = [words for words in command_lines(README) if "past.csv" in words]
    done = [flexedge(*words) for words in lines]
    assert [one.exit_code for one in done] == [0, 0]
    assert any("flexedge/v1/office-7/capacity" in one.stdout for one in done)
