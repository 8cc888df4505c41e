"""Recordings of a release: reading them, comparing messages with them, and packing one as a committed sample.

    python -m tests.released.recordings FOLDER...

writes each recorded folder, abridged, to `samples/`.
"""

import base64
import json
import sys
import tarfile
import tempfile
from pathlib import Path

import msgspec
import numpy as np

SAMPLES = Path(__file__).with_name("samples")
INPUTS = ("settings.toml", "changed.toml", "history.csv", "records.jsonl")
_KEEP_EVERY = 11  # of each type of message


def read_recording(folder):
    return msgspec.msgpack.decode((folder / "recording.msgpack").read_bytes())


def parse(lines):
    """Messages as dicts, with a binary covariance as numbers."""
    messages = [json.loads(line) for line in lines.splitlines()]
    for message in messages:
        if isinstance(message.get("packed"), str):
            message["packed"] = np.frombuffer(base64.b64decode(message["packed"]), "<f8").tolist()
    return messages


def assert_same(ours, theirs, tolerance, where=""):
    """All that the release gave is there, with numbers equal to `tolerance`. Later releases may add fields."""
    if isinstance(theirs, dict):
        assert isinstance(ours, dict), f"{where}: {ours!r} is not a table"
        for key, value in theirs.items():
            assert key in ours, f"{where}: {key} is missing"
            assert_same(ours[key], value, tolerance, f"{theirs.get('id', where)}.{key}")
    elif isinstance(theirs, list):
        assert isinstance(ours, list), f"{where}: {ours!r} is not a list"
        for index, (mine, other) in enumerate(zip(ours, theirs, strict=False)):
            assert_same(mine, other, tolerance, f"{where}[{index}]")
        assert len(ours) == len(theirs), f"{where}: {len(ours)} items, not {len(theirs)}"
    elif isinstance(theirs, float) and isinstance(ours, float):
        assert abs(ours - theirs) <= tolerance * max(abs(theirs), 1e-6), f"{where}: {ours!r}, not {theirs!r}"
    else:
        assert ours == theirs, f"{where}: {ours!r}, not {theirs!r}"


def _rounded(value):
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_rounded(each) for each in value]
    return float(f"{value:.8g}") if isinstance(value, float) else value


def _drop_unidentified(message):
    """Where a covariance model's `a` is nil, its `b` has no effect, and where a search leaves it depends on the CPU."""
    params = message.get("covariance", {}).get("params", {}) if message.get("type") == "model" else {}
    if "b" in params and params["a"] < 1e-5:
        del params["a"], params["b"]


def _abridged(lines, keep_every=_KEEP_EVERY):
    """Every id and status, every alert, and some of the other messages in whole."""
    kept, counts = [], {}
    for message in parse(lines):
        _drop_unidentified(message)
        counts[message["type"]] = count = counts.get(message["type"], -1) + 1
        whole = message["type"] == "alert" or count % keep_every == 0
        kept.append(message if whole else {key: message[key] for key in ("id", "status") if key in message})
    return msgspec.json.Encoder().encode_lines(_rounded(kept))


def pack(folder):
    """Keeps the last cut alone."""
    recording = read_recording(folder)
    line, cut = max(recording["cuts"].items())
    for restart in (cut["same"], cut["changed"]):
        if "refusal" not in restart:
            restart |= {"messages": _abridged(restart["messages"]), "latest": _abridged(restart["latest"], 1)}
    recording |= {"messages": _abridged(recording["messages"]), "cuts": {line: cut}}
    SAMPLES.mkdir(exist_ok=True)
    with tarfile.open(SAMPLES / f"{folder.name}.tar.xz", "w:xz") as archive, tempfile.NamedTemporaryFile() as file:
        file.write(msgspec.msgpack.encode(recording))
        file.flush()
        archive.add(file.name, "recording.msgpack")
        for name in INPUTS:
            archive.add(folder / name, name)


def unpack(sample, folder):
    with tarfile.open(sample) as archive:
        for name in ("recording.msgpack", *INPUTS):
            (folder / name).write_bytes(archive.extractfile(name).read())


if __name__ == "__main__":
    for path in sys.argv[1:]:
        pack(Path(path))
