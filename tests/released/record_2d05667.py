"""What release 2d05667 gives for the cases in some folders. Run it with that release's code on the path.

    python tests/released/record_2d05667.py FOLDER...

That release reads positions only from Kafka, so this hands them to its engine where they stand in the file. Each folder
gets `recording.msgpack`: every message; and at some lines, the saved state, and what follows a restart from it with the
same settings and with changed ones.
"""

import sys
from pathlib import Path

import msgspec

from volstream.config.section import InputError
from volstream.config.settings import load_universe
from volstream.connectors.clock import now_us
from volstream.connectors.history import read_history
from volstream.connectors.positions import read_update
from volstream.connectors.records import _event, decode
from volstream.connectors.schedule import EventTimeSchedule
from volstream.engine.events import Action, Update
from volstream.engine.frames import unframe
from volstream.engine.journal import Journal
from volstream.engine.recovery import recover

PARTITION = "file"


def read_item(item):
    return read_update(item)[1] if b'"portfolio"' in bytes(item) else _event(item)


class Run:
    """The release's engine and journal, started from the state in `log`."""

    def __init__(self, config, log):
        settings = load_universe(config, "u")[1]
        changes, number = unframe(enumerate(log))
        history = read_history(settings, live=False)
        self.universe, _, self.messages, self.notes = recover("u", settings, changes, history)
        self.latest = self.universe.latest()
        self.universe.bars.watermark.watch([PARTITION], 0)
        self.log, self.refusals = list(log), []
        self._journal, self._written = Journal(self.universe, number), 0
        self._schedule = EventTimeSchedule(settings.refit)

    def take(self, number, line):
        universe, bars, events, reasons = self.universe, self.universe.bars, [], []
        reason = decode(line, events, read_item)
        has_trades = any(isinstance(event, Update) for event in events)
        now = max(bars.watermark.certain_us(), bars.sealed_us, 0)
        events = [event for event in events if isinstance(event, Update) or event[0] in universe.settings.symbols]
        if all(type(event) is tuple for event in events):  # as its service does, with a record of prices alone
            bars.add(PARTITION, events, now_us(), 0)
            events = []
        for event in events:
            if isinstance(event, Update):
                reasons.append(universe.desk.update(event, now))
            elif isinstance(event, Action):
                reasons.append(universe.announce(event))
            else:
                bars.add(PARTITION, [event], now_us(), 0)
        if reason := next(filter(None, reasons), reason):
            self.refusals.append((number, reason))
        self._close_bars()
        if has_trades and universe.desk.unpublished and universe.desk.state.traded:
            universe.desk.revalue(judge_limits=True)
        self.messages += universe.between_closes()

    def _close_bars(self):
        universe, market = self.universe, self.universe.market
        while universe.bars.ready:
            if market.bars > 0 and self._schedule.fires(market.end_us, universe.bars.ends[0]):
                universe.request_refit()
            due = market.pending is not None and (market.pending.takes_over is None or universe.needs_refit_result)
            self.messages += universe.close(market.refit_job().run() if due else None)

    def save(self, line, snapshot=False):
        if snapshot:
            self._journal._entries_left = 0
        records, whole = self._journal.write({PARTITION: line}, self.messages[self._written :])
        self.log = records if whole else self.log + records
        if whole:
            self.snapshot_line = line
        self._written = len(self.messages)

    def finish(self):
        self.universe.bars.finish()
        self._close_bars()


def as_json(messages):
    return msgspec.json.Encoder().encode_lines(messages)


def restart(config, log, lines, start):
    try:
        run = Run(config, log)
    except InputError as error:
        return {"refusal": str(error)}
    for number in range(start, len(lines)):
        run.take(number + 1, lines[number])
    run.finish()
    return {"notes": run.notes, "latest": as_json(run.latest), "messages": as_json(run.messages)}


def record(folder):
    """State is kept from an early line, and from the first in mid-bar, in mid-refit if it can be, in the last third."""
    lines = (folder / "records.jsonl").read_bytes().splitlines()
    run, cuts = Run(folder / "settings.toml", []), {}
    for number, line in enumerate(lines, 1):
        run.take(number, line)
        if number < 20 or number % 5 == 0:
            run.save(number)
            universe = run.universe
            in_refit = universe.market.pending is not None or number > 0.9 * len(lines)
            late = number > 0.66 * len(lines) and in_refit and universe.bars.open and len(cuts) == 1
            if number == 5 * (len(lines) // 40) + 20 or late:
                cuts[number] = {"state": list(run.log), "in_refit": universe.market.pending is not None}
                cuts[number]["snapshot_line"] = run.snapshot_line
        if number == len(lines) // 2:
            run.save(number, snapshot=True)
    run.finish()
    for number, cut in cuts.items():
        cut["same"] = restart(folder / "settings.toml", cut["state"], lines, number)
        cut["changed"] = restart(folder / "changed.toml", cut["state"], lines, number)
    recording = {
        "messages": as_json(run.messages),
        "refusals": run.refusals,
        "cuts": cuts,
    }
    (folder / "recording.msgpack").write_bytes(msgspec.msgpack.encode(recording))


if __name__ == "__main__":
    for path in sys.argv[1:]:
        record(Path(path))
