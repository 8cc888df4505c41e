"""Fuzzing of the two decoders: `python -m tests.fuzz records|state [libFuzzer's flags]`. Needs atheris."""

import sys
import warnings
import zlib
from contextlib import suppress
from functools import cache

import msgspec

from tests.support.saved import Run, events
from tests.support.series import give, universe
from volstream.config.section import InputError
from volstream.connectors.positions import read_update
from volstream.connectors.records import decode
from volstream.engine.stored import StateError

RECORDS = [
    b'{"symbol": "A", "time": "2024-01-02T14:30:00.250Z", "price": 0.9127}',
    b'[{"symbol": "A", "date": "2024-01-02", "close": 1e2}, {"symbol": "B", "time": 1704205800250, "price": 3}]',
    b'[{"symbol": "A", "date": "2024-01-03", "split": 2}, {"symbol": "A", "time": 1704295800, "bid": 1, "ask": 2}]',
]
POSITIONS = [
    b'{"portfolio": "p", "time": 1704205800, "positions": {"A": -5, "B": 2}, "cash": {"EUR": 7}}',
    b'{"portfolio": "p", "weights": {"B": 0.5}, "value": 100}',
]


def mutated(original, data):
    """Each four bytes of `data` name a place, a length to cut there, and a byte to put in."""
    result = bytearray(original)
    for start in range(0, len(data) - 3, 4):
        place, cut = (
            int.from_bytes(data[start : start + 2]) % len(result),
            (1, 1, 1, 1, 1, 1, 0, 2)[data[start + 2] % 8],
        )
        result[place : place + cut] = data[start + 3 : start + 4]
    return bytes(result)


def fuzz_records(data):
    """Raw bytes and altered records, on through the engine. Returns how many prices were read."""
    prices = []
    for record in (data, *(mutated(record, data[:12]) for record in RECORDS)):
        decode(record, prices)
    for record in (data, *(mutated(record, data[:4]) for record in POSITIONS)):
        decode(record, prices, lambda item: read_update(item)[1])
    target = universe("AB", currency="EUR", portfolios={"p": {"positions": {"A": 1}}})
    target.bars.watermark.watch(["p"], 0)
    for event in prices:
        give(target, event)
    target.bars.finish()
    while target.bars.ready:
        msgspec.json.encode(target.close())
    return len(prices)


@cache
def _saved():
    prices = events(70)
    log = Run(Run([]).read(prices, 320).log).read(prices, 321).read(prices, 400, 9).log
    return log[-2:], prices


def fuzz_state(data):
    """Alter a snapshot or its entry and mend the checksum, which would otherwise stop nearly every case."""
    (*log,), prices = _saved()
    if data:
        record = log[data[0] % 2]
        body = mutated(record[10:], data[1 : 5 + 4 * (data[0] // 2 % 3)])
        log[data[0] % 2] = record[:6] + zlib.crc32(body).to_bytes(4) + body
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an altered number may be any number
        with suppress(StateError, InputError):
            Run([data])
        try:
            run = Run(log)
        except (StateError, InputError):
            return "refused"
        run.universe.latest()
        run.read(prices, 440, 4)
    return "ran"


if __name__ == "__main__":
    import atheris

    for name, module in list(sys.modules.items()):
        if name.startswith(("volstream.engine.", "volstream.connectors.records")):
            for function in [each for each in vars(module).values() if getattr(each, "__module__", None) == name]:
                if hasattr(function, "__code__"):
                    atheris.instrument_func(function)
    atheris.Setup([sys.argv[0], *sys.argv[2:]], {"records": fuzz_records, "state": fuzz_state}[sys.argv[1]])
    atheris.Fuzz()
