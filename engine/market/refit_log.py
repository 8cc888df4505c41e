"""The refits of the bars that can still be put right, so that a correction need not make them all again."""

from functools import cached_property

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from ...models.covariance.parameters import Structure
from ..saving import Count, Time, require_size
from ..symbols import Reindexing
from .parameters import Parameters, SavedParameters
from .refit_plan import PendingRefit, reindexed

_MAX_BYTES = 8 << 20  # of parameters; past it, the oldest are forgotten, and estimated again if they are needed
_decode_parameters = msgspec.msgpack.Decoder(SavedParameters).decode


class RefitRecord(Struct, frozen=True, dict=True):
    """One refit that took over."""

    refit: PendingRefit
    took_over_us: Time  # the end of that bar. For a refit on the spot, the same as its window's
    built_filters: bool  # or else the running ones carried on
    version: Count  # of the parameters that it left in force
    parameters: bytes | None  # SavedParameters as MessagePack; None if they are forgotten

    @property
    def is_on_the_spot(self) -> bool:
        return self.took_over_us == self.refit.end_us

    @cached_property
    def found(self) -> Parameters | None:
        if self.parameters is None:
            return None
        return Parameters.restored(_decode_parameters(self.parameters), len(self.refit.is_eligible))


class RefitLog:
    """Owns the records, oldest first. They are replaced and never altered."""

    def __init__(self, records: tuple[RefitRecord, ...] = ()) -> None:
        self.records = records

    def add(self, refit: PendingRefit, took_over_us: int, built_filters: bool, parameters: Parameters) -> None:
        records = [
            *self.records,
            RefitRecord(refit, took_over_us, built_filters, parameters.version, encode_parameters(parameters.save())),
        ]
        vars(records[-1])["found"] = parameters  # which spares decoding them
        size_bytes = 0
        for row in reversed(range(len(records))):
            size_bytes += len(records[row].parameters or b"")
            if size_bytes > _MAX_BYTES and records[row].parameters is not None:
                records[row] = replace(records[row], parameters=None)
        self.records = tuple(records)

    def forget_before(self, time_us: int) -> None:
        """Keep the refit whose filters were running then, and all after it."""
        rows = [row for row, each in enumerate(self.records) if each.built_filters and each.took_over_us <= time_us]
        if rows and rows[-1] > 0:
            self.records = self.records[rows[-1] :]

    def forget_parameters(self) -> None:
        """They are of other models than the settings now have."""
        self.records = tuple(replace(each, parameters=None) for each in self.records)

    def reindex(self, reindexing: Reindexing) -> None:
        moved = []
        for record in self.records:
            found = record.found
            can_move = found is not None and not isinstance(found.covariance, Structure)
            parameters = (
                encode_parameters(found.reindexed(reindexing).save()) if found is not None and can_move else None
            )
            moved.append(replace(record, refit=reindexed(record.refit, reindexing), parameters=parameters))
        self.records = tuple(moved)

    def restore(self, records: list[RefitRecord], symbol_count: int) -> None:
        sizes = {len(flags) for each in records for flags in (each.refit.is_eligible, each.refit.is_stuck)}
        for saved in (_decode_parameters(each.parameters) for each in records if each.parameters is not None):
            sizes |= {len(saved.margins), len(saved.is_fitted), len(saved.verdicts)}
        require_size(sizes <= {symbol_count}, "an earlier refit")
        self.records = tuple(records)


def encode_parameters(parameters: SavedParameters) -> bytes:
    return msgspec.msgpack.encode(parameters)
