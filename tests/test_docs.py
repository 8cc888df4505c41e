"""The manual's examples run, and its tables are whole."""

import re
import shlex
from pathlib import Path

from tests.support.stack import volstream
from volstream.config import settings, universe
from volstream.config.section import Section
from volstream.connectors.metrics import _FAMILIES
from volstream.connectors.positions import read_update
from volstream.connectors.records import decode
from volstream.engine.messages import Message

ROOT = Path(__file__).parents[1]


def page(name):
    return (ROOT / name).read_text()


def blocks(name, language):
    found = re.findall(rf"```{language}\n(.*?)```", page(name), re.S)
    assert found
    return found


def test_the_readmes_examples_run_and_print_what_it_shows(monkeypatch):
    monkeypatch.chdir(ROOT)
    for block in [
        *blocks("README.md", "python"),
        *blocks("docs/desk.md", "python"),
        *blocks("docs/covariance.md", "python"),
        *blocks("docs/judging.md", "python"),
    ]:
        exec(block, {})
    command, shown = blocks("README.md", "console")[0].partition("$ volstream ")[2].split("\n", 1)
    assert volstream(*shlex.split(command)).stdout.startswith(shown)


def test_the_example_settings_and_records_are_valid(tmp_path):
    for block in [
        *blocks("docs/settings.md", "toml"),
        *blocks("docs/desk.md", "toml"),
        *blocks("docs/feeds.md", "toml"),
        page("config/compose/risk.toml"),
    ]:
        (tmp_path / "risk.toml").write_text(block)
        assert settings.load_settings(tmp_path / "risk.toml").universes
    prices, positions = (block.encode().splitlines() for block in blocks("docs/messages.md", "json"))
    assert {decode(line, []) for line in prices} == {decode(line, [], read_update) for line in positions} == {None}


def test_every_setting_message_field_and_metric_is_documented():
    assert universe.UniverseSettings in Section.__subclasses__()
    keys = [field.alias or name for each in Section.__subclasses__() for name, field in each.model_fields.items()]
    fields = [name for each in Message.__subclasses__() for name in each.__struct_encode_fields__]
    for names, file in ((keys, "settings files feeds"), (fields, "messages"), (_FAMILIES, "operations")):
        words = set(
            re.findall(
                r"\w+", " ".join(re.findall(r"`([^`\n]+)`", "".join(page(f"docs/{each}.md") for each in file.split())))
            )
        )
        assert set(names) - words == set()
