"""What the archive may lack: it can be behind, have holes, or have been thinned."""

from typing import Any

from sqlalchemy import Connection, Row, false, func, select

from ...config.durations import SECOND_US
from ...engine.events import NEVER
from ...engine.messages import rfc3339
from .bar_clock import shown_time
from .schema import RISK_TABLES, SUBJECT_COLUMNS, gaps, progress, set_aside, subjects

_CURRENT_US = 15 * SECOND_US  # an archiver that was caught up so recently is keeping up
_MOST_NAMES = 3


class Coverage:
    """Judges how far one universe's rows can be taken as all there was, and gathers the `warnings` that say so."""

    def __init__(self, connection: Connection, universe: str, now_us: int) -> None:
        self._connection = connection
        self._universe = universe
        self._now_us = now_us
        self._progress = connection.execute(select(progress)).one()
        self._gaps = connection.execute(select(gaps).order_by(gaps.c.noticed_us)).all()
        self._set_aside_count = connection.execute(select(func.count()).select_from(set_aside)).scalar_one()
        rows = connection.execute(select(subjects).where(subjects.c.universe == universe).order_by(subjects.c.name))
        self._subjects = {(row.type, row.name): row for row in rows}
        self._names_by_warning: dict[str, list[str]] = {}

    def names(self, kind: str) -> list[str]:
        return [name for each, name in self._subjects if each == kind]

    def extent_us(self) -> tuple[int, int] | None:
        """The times of the first and the last result."""
        if not self._subjects:
            return None
        first_us = min(subject.first_us for subject in self._subjects.values())
        return first_us, max(first_us, *(subject.last_us for subject in self._subjects.values()))

    def archiver(self) -> dict[str, Any] | None:
        """None if the archive has never been fed from Kafka."""
        state = self._progress
        if state.alive_us is None:
            return None
        return {
            "alive": self._now_us - state.alive_us < _CURRENT_US,
            "current": self._is_current,
            "last_seen": _to_the_second(state.alive_us),
            "caught_up": state.caught_up_us and _to_the_second(state.caught_up_us),
            "behind": state.behind,
            "trouble": state.trouble,
        }

    def losses(self) -> dict[str, Any]:
        return {"gaps": [_described(gap) for gap in self._gaps], "set_aside": self._set_aside_count}

    def lacks(self, kind: str, name: str, from_us: int, until_us: int | None) -> bool:
        """Whether results of that portfolio or symbol may be missing in a span, be it a moment or endless."""
        subject = self._subjects[kind, name]
        causes = []
        if until_us is not None and until_us > subject.last_us + 1 and not self._has_all_until(until_us):
            causes.append(f"the archive ends before {shown_time(until_us)}, so later results may be missing")
        for gap in self._gaps_within(kind, name, from_us, -NEVER if until_us is None else until_us):
            causes.append(f"the archive has a hole here, since {gap.cause}")
        for cause in causes:
            self.warn(cause, name)
        if subject.thinned_us is not None and from_us < subject.thinned_us:
            self.warn("results between closes have been thinned here", name)
        return bool(causes)

    def has_later(self, kind: str, name: str, time_us: int) -> bool:
        return self._subjects[kind, name].last_us > time_us

    def note_end(self, until_us: int | None) -> None:
        """Warn if alerts are asked for beyond what is held."""
        last_us = (self.extent_us() or (NEVER, NEVER))[1]
        if until_us is not None and until_us > last_us + 1 and not self._has_all_until(until_us):
            self.warn(f"the archive ends before {shown_time(until_us)}, so later alerts may be missing", self._universe)

    def warn(self, cause: str, name: str) -> None:
        names = self._names_by_warning.setdefault(cause, [])
        if name not in names:
            names.append(name)

    def warnings(self, from_us: int) -> list[str]:
        """Sentences on the whole archive, for a span from that time, and then those that were gathered."""
        found = []
        archiver = self.archiver()
        if archiver is not None and not self._is_current:
            state = "is behind" if archiver["alive"] else f"has not run since {archiver['last_seen']}"
            since = f"after {archiver['caught_up']}" if archiver["caught_up"] else "at any time"
            found.append(f"The archiver {state}: results and restatements that were published {since} may be missing.")
        for gap in self._gaps:
            if gap.type in ("alert", "model") and from_us <= gap.noticed_us:
                lost = "alerts and restatements" if gap.type == "alert" else "models"
                found.append(f"Some {lost} from before {_to_the_second(gap.noticed_us)} may be missing: {gap.cause}.")
        if self._set_aside_count:
            found.append(f"Records were set aside: the table set_aside has {self._set_aside_count}, with the reasons.")
        for cause, names in self._names_by_warning.items():
            more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
            found.append(f"For {', '.join(names[:_MOST_NAMES])}{more}, {cause}.")
        return found

    @property
    def _is_current(self) -> bool:
        caught_up_us = self._progress.caught_up_us
        return caught_up_us is not None and self._now_us - caught_up_us < _CURRENT_US

    def _has_all_until(self, time_us: int) -> bool:
        if self._is_current:
            return time_us <= self._now_us
        return self._progress.caught_up_us is not None and time_us <= self._progress.caught_up_us

    def _gaps_within(self, kind: str, name: str, from_us: int, until_us: int) -> list[Row]:
        """Those that fell between the last result before the span and the first after it."""
        own_gaps = [gap for gap in self._gaps if gap.type == kind]
        if not own_gaps:
            return []
        table = RISK_TABLES[kind]
        seqs = select(table.c.seq).where(SUBJECT_COLUMNS[kind] == name, table.c.universe == self._universe)
        seqs = seqs.where(table.c.late == false()).limit(1)
        before = self._connection.scalar(seqs.where(table.c.at_us <= from_us).order_by(table.c.at_us.desc()))
        after = self._connection.scalar(seqs.where(table.c.at_us >= until_us).order_by(table.c.at_us))
        return [gap for gap in own_gaps if (before or 0) < gap.next_seq and (after is None or gap.next_seq <= after)]


def _described(gap: Row) -> dict[str, str]:
    return {"type": gap.type, "noticed": _to_the_second(gap.noticed_us), "cause": gap.cause}


def _to_the_second(time_us: int) -> str:
    return rfc3339(time_us // SECOND_US * SECOND_US)
