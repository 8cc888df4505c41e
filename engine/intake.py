"""Each record's way to the owners that it concerns, and each tick's on from the bars to the portfolios."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from math import isnan

from . import contract_records, corrections, reference
from .bars.builder import Output
from .bars.last_trades import Replacement
from .bars.merger import EventTimeMerger
from .bars.open_bars import CLOSE, LateClose
from .bars.present import Present
from .bars.tick_ranges import RangeChange
from .events import (
    NEVER,
    Clock,
    CorporateAction,
    Correction,
    DecodedRecord,
    Event,
    InstrumentTerms,
    Origin,
    PositionUpdate,
    Price,
    Rename,
    Terms,
    TradeCancel,
    UnreadablePositions,
)
from .market.closing import Closing
from .market.forecast import Forecast
from .messages import Alert, Message
from .portfolio.live_bar import LiveBar
from .reference import Refusal
from .rejects import RejectLimiter
from .staleness import judge_ages
from .storage.owners import Owners


class Intake:
    """Owns the LiveBar, and the count of rejects. It keeps no figure: it only decides who is told of what."""

    def __init__(self, owners: Owners, merger: EventTimeMerger) -> None:
        self._owners = owners
        self._merger = merger
        self.rejects = RejectLimiter(owners.stamp(""), owners.bars.timeline)
        self._present = Present()
        self._live_bar: LiveBar | None = None
        self._symbols = owners.symbols  # that the merger has
        self.look_again()

    # What the portfolios and the bars are told of the market

    def look_again(self) -> None:
        """After a close, or any record that is more than a price."""
        market = self._owners.market
        self._live_bar = None
        splits = market.actions.splits_from(market.end_us)
        self._owners.bars.expect(market.ended_symbols(), splits, market.unawaited_quotes())

    def live_bar(self) -> LiveBar:
        """It is kept until another bar is the oldest, or more is known of it."""
        owners = self._owners
        oldest = owners.bars.open_bars.oldest
        if self._live_bar is not None and self._live_bar.open_bar is oldest:
            return self._live_bar
        market = owners.market
        if oldest is not None:
            end_us = oldest.end_us
        elif market.has_bars:
            end_us = owners.bars.timeline.next_end_us(market.end_us)
        else:
            end_us = 0  # nothing is known of time yet
        self._live_bar = LiveBar(
            end_us=end_us,
            stamp=owners.stamp(owners.bars.timeline.name(end_us)),
            open_bar=oldest,
            actions=market.actions_until(end_us),
            return_basis=market.calculator.basis(end_us),
            calculator=market.calculator,
            being_restated={owners.symbols.index[name] for name in market.amendments.symbols},
            freshness=owners.bars.freshness,
            days=owners.bars.days,
            last_trades=owners.bars.last_trades,
            tick_ranges=owners.bars.tick_ranges,
        )
        return self._live_bar

    def mark(self, outputs: Iterable[Output], clock: Clock) -> list[Message]:
        """Hand on each tick and late close as the bars yield it."""
        messages: list[Message] = []
        owners = self._owners
        freshness = owners.bars.freshness
        for output in outputs:
            if isinstance(output, Replacement):
                with suppress(Refusal):  # its bar is too old to be put right, so it is as any late tick
                    messages += self._take_replacement(output)
                continue
            if isinstance(output, LateClose):
                messages += corrections.take_late_close(owners, output)
                self._live_bar = None
                messages += self._judge_ages(NEVER) if output.symbol in freshness.stale else []
                continue
            have_ages_changed = False
            is_tick = output.time_us != CLOSE
            if (is_tick and output.time_us >= freshness.due_us) or output.symbol in freshness.stale:
                time_us = min(output.time_us, clock.now_us) if is_tick else NEVER
                alerts, have_ages_changed = judge_ages(owners, time_us, self.live_bar().stamp)
                messages += alerts
            if owners.desk.is_live:
                messages += owners.desk.take_tick(output, self.live_bar(), have_ages_changed)
        if owners.bars.early_tick_us >= freshness.due_us and not owners.bars.open_bars.has_sealed_bar:
            messages += self._judge_ages(min(owners.bars.early_tick_us, clock.now_us))
        if owners.listings.renames:
            messages += self.do_due_renames(clock)
        return messages

    def rest(self, clock: Clock) -> list[Message]:
        """No input waits: notice the prices that have grown old, and publish what is due."""
        owners = self._owners
        accepted_prices = owners.bars.counts.get("accepted", 0)
        latest_us = max([owners.market.end_us, *(each.time_us for each in owners.bars.watermark.partitions.values())])
        present_us = None if latest_us == NEVER else self._present.read(latest_us, accepted_prices, clock)
        freshness = owners.bars.freshness
        messages: list[Message] = []
        if present_us is not None and freshness.has_had_ticks and present_us >= freshness.due_us:
            messages += self._judge_ages(present_us)
        if owners.desk.is_live:
            messages += owners.desk.rest(self.live_bar(), clock.elapsed_us, present_us)
        return [*messages, *owners.silence.check(accepted_prices, clock)]

    def keep_stale_prices_in_view(self, forecast: Forecast) -> list[Message]:
        """After a close, which may be good in itself although the feed has been dead since."""
        freshness = self._owners.bars.freshness
        if not freshness.stale or freshness.stale.keys() <= forecast.stale_closes.keys():
            return []
        return self._judge_ages(NEVER) or self._owners.desk.revalue_at(freshness.time_us, self.live_bar())

    def _judge_ages(self, time_us: int) -> list[Message]:
        owners = self._owners
        messages, have_changed = judge_ages(owners, time_us, self.live_bar().stamp)
        if have_changed and owners.desk.is_live:
            messages += owners.desk.revalue_at(owners.bars.freshness.time_us, self.live_bar())
        return messages

    def do_due_renames(self, clock: Clock) -> list[Message]:
        owners = self._owners
        oldest = owners.bars.open_bars.oldest
        end_us = owners.market.end_us if oldest is None else oldest.end_us
        if owners.listings.due_rename(end_us) is None:
            return []
        messages = reference.do_due_renames(owners, end_us, self.live_bar().stamp)
        self.follow_listings(clock)
        return messages

    def follow_listings(self, clock: Clock) -> None:
        """Let the merger know the symbols, and the other names whose records are wanted."""
        if self._symbols is not self._owners.symbols:
            self._symbols = self._owners.symbols
            self._merger.reindex(self._symbols, clock)
            self.look_again()
        self._merger.want(reference.awaited_names(self._owners), clock)

    # Records

    def take(self, partition: str, record: DecodedRecord, clock: Clock) -> list[Message]:
        messages: list[Message] = []
        reason = record.reason
        prices = record.only_prices()
        index = self._owners.symbols.index
        if prices and all(price.symbol in index for price in prices):
            messages += self.mark(self._owners.bars.add(partition, prices, clock, record.trade_ids), clock)
        else:
            refusals = []
            for row, as_sent in enumerate(record.events):
                event = self._without_outdated(as_sent, partition, record.origin, clock)
                if event is None:
                    self._owners.bars.count("ignored", 1)
                    continue
                trade_id = record.trade_ids[row] if record.trade_ids else None
                try:
                    messages += self._take_event(partition, event, trade_id, record, row, clock)
                except Refusal as refusal:
                    refusals.append(str(refusal))
                    if isinstance(event, PositionUpdate) and event.portfolio in self._owners.desk.portfolios:
                        messages += self._take_unreadable(
                            UnreadablePositions(event.portfolio, str(refusal)), record, clock
                        )
                    elif isinstance(event, PositionUpdate):
                        self._owners.recent.time_unowned_positions(clock.now_us)
            reason = refusals[0] if refusals else reason
        if reason is not None and record.origin is not None:
            messages += self.rejects.reject(record.origin, reason, clock.elapsed_us)
        return messages

    def _without_outdated(self, event: Event, partition: str, origin: Origin | None, clock: Clock) -> Event | None:
        if origin is None or isinstance(event, Price) or not self._merger.has_others_like(partition):
            return event
        if isinstance(event, PositionUpdate) and self._owners.desk.objection(event) is not None:
            return event  # to be refused
        timestamp_ms = min(origin.timestamp_ms, clock.now_us // 1000)  # or a wild one would be the last word for ever
        return self._owners.send_order.without_outdated(event, partition, timestamp_ms)

    def _take_event(
        self, partition: str, event: Event, trade_id: str | None, record: DecodedRecord, row: int, clock: Clock
    ) -> list[Message]:
        """`row` is the event's in the record. Raises Refusal."""
        owners = self._owners
        if isinstance(event, PositionUpdate):
            return self._take_update(event, clock)
        if isinstance(event, UnreadablePositions):
            return self._take_unreadable(event, record, clock)
        if isinstance(event, Price | Correction):
            return self._take_price(partition, event, trade_id, clock)
        if isinstance(event, TradeCancel):
            return self._take_cancel(event._replace(symbol=owners.symbols.present_name(event.symbol)), clock)

        messages: list[Message] = []
        if isinstance(event, CorporateAction):
            corrections.take_action(owners, event._replace(symbol=owners.symbols.present_name(event.symbol)))
            self.look_again()
            return messages
        if isinstance(event, Rename):
            messages += reference.take_rename(owners, event)
        elif isinstance(event.terms, Terms):
            messages += reference.take_terms(owners, event.symbol, event.terms, self._bar_to_stamp(clock).stamp)
        else:
            return self._take_contract(event, self._events_after(partition, record, row), clock)
        self.follow_listings(clock)
        return messages + self.do_due_renames(clock)

    def _take_contract(self, record: InstrumentTerms, later: Iterable[Event], clock: Clock) -> list[Message]:
        """Raises Refusal."""
        owners = self._owners
        old = owners.settings
        messages = contract_records.take_contract(owners, record, later, self._bar_to_stamp(clock).stamp)
        if messages is None:
            return []
        self.follow_listings(clock)
        is_held = any(old.contract(each) != owners.settings.contract(each) for each in owners.desk.names_in_use())
        is_settled = not owners.market.amendments.waiting and not owners.bars.open_bars.has_sealed_bar
        if is_held and is_settled and owners.desk.is_live:
            messages += owners.desk.revalue_at(NEVER, self.live_bar())
        return messages

    def _events_after(self, partition: str, record: DecodedRecord, row: int) -> Iterator[Event]:
        """Those that wait behind that one, without the ticks of a bar in which no price changes its units."""
        yield from islice(record.events, row + 1, None)
        bar = self.live_bar()
        for later in self._merger.whole_records_ahead(partition, NEVER if bar.actions.adjustments else bar.end_us):
            yield from later.events

    def drop_ended_contracts(self, closing: Closing, clock: Clock) -> list[Message]:
        """It looks at the first close of each day."""
        owners = self._owners
        previous = closing.previous_forecast
        day = owners.bars.timeline.day
        if not owners.listings.contracts or previous is None or day(previous.end_us) == day(owners.market.end_us):
            return []
        messages = contract_records.drop_ended_contracts(owners)
        if messages is not None:
            self.follow_listings(clock)
        return messages or []

    def _take_price(
        self, partition: str, event: Price | Correction, trade_id: str | None, clock: Clock
    ) -> list[Message]:
        """The first price of a symbol that is awaited brings it into the universe."""
        owners = self._owners
        is_dated = event.is_close if isinstance(event, Price) else event.is_dated
        name: str | None = owners.symbols.present_name(event.symbol)
        place = owners.bars.timeline.place(event.time_us, is_dated, reference.calendar_of(owners, event.symbol))
        if isinstance(event, Price):  # a correction may be for any date under either name, as vendors' files are
            time_us = place.time_us if place is not None and is_dated else event.time_us
            name = owners.listings.symbol_of(event.symbol, time_us, owners.symbols)

        messages: list[Message] | None = []
        if name is not None and name not in owners.symbols:
            is_usable = place is not None and not isnan(event.value) and (owners.settings.daily or not is_dated)
            messages = reference.join(owners, name, self._bar_to_stamp(clock).stamp) if is_usable else None
            if messages is not None:
                self.follow_listings(clock)
        if name is None or messages is None:
            owners.bars.count("ignored", 1)
            return []
        if isinstance(event, Price):
            outputs = owners.bars.add(partition, [event._replace(symbol=name)], clock, [trade_id])
            return messages + self.mark(outputs, clock)
        corrections.take_correction(owners, event._replace(symbol=name), clock.now_us)
        self._live_bar = None
        if owners.desk.is_live and not owners.market.amendments.waiting and not owners.bars.open_bars.has_sealed_bar:
            messages += owners.desk.revalue_anew(self.live_bar())  # it was of the open bar
        return messages + self.do_due_renames(clock)

    def _take_cancel(self, cancel: TradeCancel, clock: Clock) -> list[Message]:
        """It counts as accepted if it was of a bar's last trade. Raises Refusal."""
        owners = self._owners
        messages: list[Message] = []
        outcome = "ignored"
        for output in owners.bars.cancel(cancel) if cancel.symbol in owners.symbols else ():
            if isinstance(output, Replacement):
                outcome = "accepted"
                messages += self._take_replacement(output)
            elif isinstance(output, RangeChange):
                corrections.take_range_change(owners, output)
                self._live_bar = None
            else:
                messages += self.mark([output], clock)
        owners.bars.count(outcome, 1)
        return messages

    def _take_replacement(self, replacement: Replacement) -> list[Message]:
        """The portfolios are revalued at once, unless a restatement or a close is about to do that."""
        owners = self._owners
        self._live_bar = None
        messages = corrections.take_replacement(owners, replacement)
        have_ages_changed = False
        if owners.bars.freshness.has_had_ticks:
            alerts, have_ages_changed = judge_ages(owners, NEVER, self.live_bar().stamp)
            messages += alerts
        was_marked = owners.market.end_us < replacement.end_us <= self.live_bar().end_us
        is_settled = not owners.market.amendments.waiting and not owners.bars.open_bars.has_sealed_bar
        if owners.desk.is_live and is_settled and (was_marked or have_ages_changed):
            messages += owners.desk.revalue_at(NEVER, self.live_bar())
        return messages

    def _take_unreadable(self, event: UnreadablePositions, record: DecodedRecord, clock: Clock) -> list[Message]:
        owners = self._owners
        if event.portfolio is not None and event.portfolio in owners.desk.books:
            return owners.desk.note_record(event.portfolio, event.reason, self._bar_to_stamp(clock), clock.now_us)
        owners.recent.time_unowned_positions(clock.now_us)
        if record.origin is None or not self.rejects.has_allowance:
            return []
        origin = record.origin
        stamp = self.rejects.stamp_of(origin)
        subject = ("alert", "positions", "record", origin.topic, origin.partition, origin.offset)
        if event.portfolio in owners.desk.portfolios:
            header = stamp.header(*subject, "portfolio", event.portfolio)
            reason = "a record of positions was rejected, as it names a parent; send it again to the book that traded"
            return [Alert(**header, kind="positions", state="failed", portfolio=event.portfolio, reason=reason)]
        reason = f"a record of positions was rejected, and names no portfolio that can be told: {event.reason}"
        return [Alert(**stamp.header(*subject), kind="positions", state="failed", reason=reason)]

    def _take_update(self, update: PositionUpdate, clock: Clock) -> list[Message]:
        """Raises Refusal."""
        owners = self._owners
        desk = owners.desk
        objection = desk.objection(update)
        if objection is not None:
            raise Refusal(objection)
        first_lacking_us = corrections.first_close_without(owners, update)
        put_after_us = corrections.take_late_update(owners, update)
        if put_after_us is None:
            held_us = max((suspect.time_us for suspect in owners.bars.outliers.suspects.values()), default=NEVER)
            messages = desk.take_update(update, self._bar_to_stamp(clock), clock.now_us, held_us)
        else:
            self._live_bar = None
            messages = desk.note_good_record(update, self.live_bar(), clock.now_us)

        last_lacking_us = owners.market.end_us if put_after_us is None else put_after_us
        if first_lacking_us is not None and first_lacking_us <= last_lacking_us:
            name_of = owners.bars.timeline.name
            closes = (name_of(first_lacking_us), name_of(last_lacking_us))
            messages += desk.note_late_trade(update, closes, self.live_bar())
        return messages

    def _bar_to_stamp(self, clock: Clock) -> LiveBar:
        """Before any price, alerts are dated by the clock."""
        bar = self.live_bar()
        if bar.end_us:
            return bar
        timeline = self._owners.bars.timeline
        return bar._replace(stamp=self._owners.stamp(timeline.name(timeline.next_end_us(clock.now_us))))
