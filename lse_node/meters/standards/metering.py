"""Makes one meter's load from its streams, counting each kWh once."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from lse_node.meters.series.channel import Channel
from lse_node.meters.series.grid import on_grid
from lse_node.meters.series.merge import merge, net, side_by_side
from lse_node.meters.series.readings import Readings
from lse_node.meters.series.source import Notes, Options
from lse_node.meters.standards.streams import EXPORT, IMPORT, NET, Measure, Stream, grouped, latest
from protocol.terms import Array

COARSEST_STAND_IN_S = 3600
"""A coarser account of the same energy would blur the whole series to fill its gaps."""


@dataclass(frozen=True, eq=False)
class _Account:
    """All that the files say about one measure."""

    measure: Measure
    readings: Readings | None
    nulls_s: Array
    roles: list[int]


def load_of(streams: list[Stream], options: Options, notes: Notes) -> Readings | None:
    """Return the load under an empty id, or None if no slot's load is known."""
    accounts = [_account(same, options, notes) for same in grouped(streams, lambda s: s.measure)]
    counted = [
        account
        for circuit in grouped(accounts, lambda a: a.measure.circuit)
        for account in _counted(circuit, notes)
    ]
    flows, nulls_s = [], []
    for same in grouped(counted, lambda a: replace(a.measure, rank=(), cumulative=False)):
        unknown_s = np.concatenate([account.nulls_s for account in same])
        if known := [account.readings for account in same if account.readings]:
            best = _first_known(known, notes)
            unknown_s = unknown_s[~np.isin(unknown_s, best.starts_s[~np.isnan(best.kw[:, 0])])]
            flows.append((same[0].measure.flow or IMPORT, best))
        nulls_s.append(unknown_s)
    if not flows:
        return None
    load = net(flows, options.plant, notes)
    if options.plant and {account.measure.flow for account in counted} == {NET}:
        load = replace(load, kw=-load.kw)
    if len(nulls_s) > 1:
        load = _unknown_at(load, np.concatenate(nulls_s), notes)
    return None if np.isnan(load.kw).all() else load


def _account(deliveries: list[Stream], options: Options, notes: Notes) -> _Account:
    measure, streams = deliveries[0].measure, latest(deliveries, notes)
    parts = [part for stream in streams for part in on_grid(_channel(stream), options, notes)]
    nulls_s = np.concatenate([s.starts_s[np.isnan(s.values)] for s in streams])
    roles = [stream.role for stream in deliveries]
    return _Account(measure, merge(parts, notes) if parts else None, nulls_s, roles)


def _channel(stream: Stream) -> Channel:
    mixed = stream.times.length_s is not None and np.ptp(stream.times.length_s) > 0
    return Channel(
        ("",),
        stream.times,
        stream.values[:, None],
        stream.unit,
        slot_s=None if mixed else stream.slot_s,
        cumulative=stream.measure.cumulative,
    )


def _counted(circuit: list[_Account], notes: Notes) -> list[_Account]:
    """Leave out what repeats other accounts, and return the rest with the best first."""
    kept: list[_Account] = []
    for account in sorted(circuit, key=lambda a: (bool(a.measure.part), a.measure.rank)):
        if not any(_repeats(account, better) for better in kept):
            kept.append(account)
    nets = [account for account in kept if account.measure.flow == NET and account.readings]
    flows = [account for account in kept if account.measure.flow != NET]
    if nets and flows:
        kept = _net_or_flows(nets, flows)
    for account in circuit:
        if not any(account.roles is other.roles for other in kept):
            notes.count("channels left out because others count their energy")
            for place in account.roles:
                notes.roles[place] = replace(
                    notes.roles[place], role="ignore", reason="other channels count the same energy"
                )
    return kept


def _repeats(account: _Account, better: _Account) -> bool:
    mine, theirs = account.readings, better.readings
    if account.measure.flow != better.measure.flow or not theirs:
        return False
    if account.measure.part != better.measure.part:
        return not better.measure.part and (not mine or _overlap(mine, theirs))
    if not mine or mine.slot_s > max(theirs.slot_s, COARSEST_STAND_IN_S):
        return not mine or _overlap(mine, theirs)
    inside = theirs.first_s <= mine.first_s and mine.end_s <= theirs.end_s
    return inside and (mine.slot_s > theirs.slot_s or not np.isnan(theirs.kw).any())


def _overlap(a: Readings, b: Readings) -> bool:
    return a.first_s < b.end_s and b.first_s < a.end_s


def _net_or_flows(nets: list[_Account], flows: list[_Account]) -> list[_Account]:
    """Count imports and exports if both are there and as fine as their net, and else the net.

    The one that loses still counts at times for which the other has nothing.
    """
    slots_s = [
        max((a.readings.slot_s for a in side if a.readings), default=0) for side in (nets, flows)
    ]
    both = {a.measure.flow for a in flows if a.readings} == {IMPORT, EXPORT}
    blurs = slots_s[0] > max(slots_s[1], COARSEST_STAND_IN_S) and slots_s[1] > 0
    by_flows = blurs or (both and slots_s[1] <= slots_s[0])
    chosen, others = (flows, nets) if by_flows else (nets, flows)
    spans = [account.readings for account in chosen if account.readings]
    first_s, end_s = min(s.first_s for s in spans), max(s.end_s for s in spans)
    for other in others:
        rest = other.readings
        if rest and rest.slot_s <= max(spans[0].slot_s, COARSEST_STAND_IN_S):
            outside = (rest.starts_s + rest.slot_s <= first_s) | (rest.starts_s >= end_s)
            if outside.any():
                kw = np.where(outside[:, None], rest.kw, np.nan)
                nulls_s = other.nulls_s[(other.nulls_s < first_s) | (other.nulls_s >= end_s)]
                chosen = [*chosen, replace(other, readings=replace(rest, kw=kw), nulls_s=nulls_s)]
    return chosen


def _first_known(accounts: list[Readings], notes: Notes) -> Readings:
    table = side_by_side(accounts, notes)
    kw = reduce(lambda best, other: np.where(np.isnan(best), other, best), table.kw.T)
    return replace(table, ids=("",), kw=kw[:, None])


def _unknown_at(load: Readings, nulls_s: Array, notes: Notes) -> Readings:
    slots = np.unique((nulls_s - load.first_s) // load.slot_s).astype(np.intp)
    slots = slots[(slots >= 0) & (slots < len(load.kw))]
    kw = load.kw.copy()
    notes.count(
        "slots that count as missing because one of the meter's channels is null",
        (~np.isnan(kw[slots])).sum(),
    )
    kw[slots] = np.nan
    return replace(load, kw=kw)
