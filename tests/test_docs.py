"""The manual's examples run, and what it names exists."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from bench.campaign.planning import plan_campaign
from bench.cli import COMMANDS, main
from config.bench import Bench
from config.cell import CellType
from config.document import Document
from drivers.catalogue import load_bench
from protocols.campaign import LIBRARY, Campaign
from protocols.steps import STEP_MODELS
from tests.rehearsal import write_yaml

ROOT = Path(__file__).parent.parent
PAGES = {path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```$", PAGES[page], re.S | re.M)
    return [code for language, code in found if language in languages and not code.startswith("# excerpt")]


def pages_with(*languages):
    return pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, *languages)], ids=lambda page: page.stem)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs") / "demo"
    assert main(["demo", "--out", str(folder)]) == 0
    return folder


@pages_with("python")
def test_python_examples_run(page, demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / "demo")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": __name__}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)
    assert len(names) > 2


@pages_with("yaml")
def test_yaml_examples_are_valid(page, tmp_path):
    for text in blocks(page, "yaml"):
        (tmp_path / "example.yaml").write_text(text, encoding="utf-8")
        document = Document.load(tmp_path / "example.yaml")
        if "instruments" in document.data:
            assert load_bench(document).channels
        elif "rated_voltage" in document.data:
            assert document.validate(CellType).capacitance
        elif "steps" in document.data:
            cells = [{"id": "A", "type": "maxwell-bcap0350"}]
            user = {"name": "user", "cells": cells, "checkpoints": {"protocols": ["example.yaml"]}}
            assert plan_campaign(str(write_yaml(tmp_path / "user.yaml", user)), None).programs[0]
        else:
            assert plan_campaign(document.file, None).lanes


def test_the_first_campaign_runs_as_written(tmp_path, monkeypatch, capbench):
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks(ROOT / "docs" / "first-campaign.md", "console")).splitlines():
        program, *words = shlex.split(line.removeprefix("$ "))
        if program == "cd":
            monkeypatch.chdir(*words)
        else:
            result = capbench(*words)
            assert result.code == 0, result.err
    assert (tmp_path / "lab" / "first-run" / "report.html").exists()
    assert "already exists" in capbench("init", ".").err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_flags_scripts_and_links_exist(page, capbench):
    for name, rest in re.findall(r"(?:^|\$ |`)capbench ([a-z]+)(?=[ `\n])([^`\n]*)", code_of(page), re.M):
        assert name in COMMANDS
        assert set(re.findall(r" (--[a-z-]+)", rest)) <= set(re.findall(r"--[a-z-]+", capbench(name, "--help").out))
    for path in re.findall(r"\b(?:scripts|tests)/[\w/.-]*\w", PAGES[page]):
        assert (ROOT / path).exists()
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        linked = (page.parent / target).resolve() if target else page
        assert linked.exists()
        assert not anchor or anchor in anchors(linked)


def code_of(page):
    return "\n".join([*blocks(page, "sh", "console"), *re.findall(r"`capbench [^`\n]*`", PAGES[page])])


def anchors(page):
    headings = re.findall(r"^#+ (.*)", PAGES[page], re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_key_and_library_entry_is_in_the_manual():
    schemas = [model.model_json_schema() for model in (Campaign, Bench, CellType, *STEP_MODELS.values())]
    parts = [part for schema in schemas for part in (schema, *schema.get("$defs", {}).values())]
    names = {key for part in parts for key in part["properties"]} | set(STEP_MODELS) | set(COMMANDS)
    names |= {path.stem for pattern in ("*.yaml", "protocols/*.yaml") for path in LIBRARY.glob(pattern)}
    quoted = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`[^`\n]+`|^ *\w+:", "".join(PAGES.values()), re.M))))
    assert names - quoted == set()
