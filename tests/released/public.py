"""What users can call, and what it answers. It goes through the public interface alone, so any release can run it.

    python -m tests.released.public FOLDER

prints both as JSON, for the case in FOLDER.
"""

import contextlib
import importlib
import inspect
import io
import json
import sys
from pathlib import Path

import msgspec
import typer

from volstream.cli.main import app
from volstream.connectors import load_desk

PACKAGES = ("volstream.connectors", "volstream.models", "volstream.models.judging")


def arguments_of(function):
    """Each as Python shows it, without its annotation."""
    parameters = inspect.signature(function).parameters.values()
    return [f"{each.kind.name} {each.replace(annotation=each.empty)}" for each in parameters]


def callables():
    """Each public function, method, property and command, with its arguments."""
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            found[path] = arguments_of(value) if inspect.isfunction(value) else []
            for member, attribute in vars(value).items() if inspect.isclass(value) else ():
                if not member.startswith("_"):
                    found[f"{path}.{member}"] = arguments_of(attribute) if inspect.isfunction(attribute) else []
    for name, command in typer.main.get_command(app).commands.items():
        found[f"volstream {name}"] = [option for each in command.params for option in each.opts if option[0] == "-"]
    return found


def command(*arguments):
    """What it prints, run in this process."""
    output = io.TextIOWrapper(io.BytesIO(), "utf-8")
    with contextlib.redirect_stdout(output):
        app([str(each) for each in arguments], standalone_mode=False)
    output.flush()
    return output.buffer.getvalue().decode()


def answers(folder):
    settings, history = folder / "settings.toml", folder / "history.csv"
    models = ["--model", "default", "--model", "garch normal ccc parametric"]
    what_if = load_desk(settings).what_if("desk", {"A": -40, "C": 25})
    return {
        "fit": json.loads(command("fit", history, "--symbol", "A", "--symbol", "B", "--covariance", "dcc", "--json")),
        "backtest": json.loads(command("backtest", settings, "--min-history", 30, *models, "--json")),
        "check": command("check", settings).splitlines()[1:],
        "what_if": json.loads(msgspec.json.encode(what_if)),
    }


if __name__ == "__main__":
    print(json.dumps({"callables": callables(), "answers": answers(Path(sys.argv[1]))}, indent=0))
