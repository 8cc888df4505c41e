"""A universe that is given native records as a user writes them, and can be restarted between any two."""

import json

import msgspec

from volstream.config.feeds import FeedSettings
from volstream.config.settings import Settings
from volstream.config.universe import UniverseSettings
from volstream.connectors.codecs.codec import Record
from volstream.connectors.codecs.mapped_json import MappedJson
from volstream.connectors.codecs.native_positions import NativePositions
from volstream.connectors.codecs.native_prices import NativePrices
from volstream.connectors.files.history import to_bars
from volstream.connectors.runtime.replay import play
from volstream.engine.universe import StateLog, Universe

_ALPACA = MappedJson(FeedSettings(preset="alpaca"))


class AlpacaFrame(list):
    """A record that is to be read with that preset."""


class PolygonFrame(list):
    """Likewise."""


class Desk:
    """`messages` has all that it has published, as dicts. `history` is a list of closes, as records."""

    def __init__(self, history=(), **settings):
        self.messages, self._log, self._count, self._history = [], [], 0, history
        self.restart(**settings)

    def restart(self, **changes):
        """From what was saved after the last `send`. Returns the notes on changed settings."""
        self.stated = getattr(self, "stated", {}) | changes
        settings = UniverseSettings.model_validate(self.stated)
        self._positions = NativePositions(Settings(universes={"u": settings}), "u", has_timestamps=False)
        history = to_bars(settings, [self._decode(close).events[0] for close in self._history])
        self.universe, messages, _, notes = Universe.start("u", settings, history, StateLog.read(enumerate(self._log)))
        self._publish(messages)
        return notes

    def lose_records(self):
        """Restart as after an operator has skipped some records of positions."""
        self._log += StateLog.read(enumerate(self._log)).records_to_skip_to({}, books_from_us=0)
        self.restart()

    def _decode(self, record):
        value = (record if isinstance(record, str) else json.dumps(record)).encode()
        self._count += 1
        codec = self._positions if b"portfolio" in value else NativePrices()
        if isinstance(record, AlpacaFrame):
            codec = _ALPACA
        if isinstance(record, PolygonFrame):
            codec = MappedJson(FeedSettings(preset="polygon"))
        return codec.decode_traced(Record("records", 0, self._count, 0, None, value))

    def _publish(self, messages):
        published = [json.loads(msgspec.json.encode(message)) for message in messages]
        self.messages += published
        self._log += self.universe.save({}).records
        return published

    def send(self, *records, ends=False):
        """Returns what they made it publish. Open bars stay open, unless the input `ends`."""
        steps = play(self.universe, map(self._decode, records), is_whole_input=ends)
        return self._publish([message for step in steps for message in step.messages])

    def last(self, kind="portfolio", /, **fields):
        return select(self.messages, kind, **fields)[-1]

    def close_of(self, portfolio="book"):
        return self.last(portfolio=portfolio, final=True)

    def alerts(self, **fields):
        return select(self.messages, "alert", **fields)

    def standing(self, kind="exception"):
        """What the alerts of that kind that have not been withdrawn say."""
        withdrawn = {alert.get("withdraws") for alert in self.alerts()}
        raised = [alert for alert in self.alerts(kind=kind) if alert["state"] != "cleared"]
        subjects = ("as_of", "portfolio", "symbol", "confidence")
        return sorted(tuple(str(each.get(key)) for key in subjects) for each in raised if each["id"] not in withdrawn)


def select(messages, kind, /, **fields):
    return [each for each in messages if each["type"] == kind and all(each.get(k) == v for k, v in fields.items())]


def value_at_risk(message):
    return message["risk"][-1]["value_at_risk"]


def assert_no_id_has_two_contents(messages):
    by_id = {}
    for message in messages:
        assert by_id.setdefault(message["id"], message) == message
