"""Tells which streams in Green Button and NEM12 files are of one meter, and names the meters."""

from collections import Counter
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from lse_node.meters.identity.identity import mostly_equal
from lse_node.meters.series.source import Options
from lse_node.meters.standards.streams import Meter, Stream, grouped

Download = tuple[int, list[Stream]]
"""A file's place among the files, and its streams of one meter."""


def by_meter(files: list[list[Stream]], options: Options) -> list[list[Download]]:
    """Gather each meter's downloads. Those that share a mere count as their id must also agree."""
    downloads = [
        (place, own)
        for place, streams in enumerate(files)
        for own in grouped(streams, lambda stream: stream.meter)
    ]
    meters = []
    for same in grouped(downloads, lambda d: replace(d[1][0].meter, takes_file_name=False)):
        meter = same[0][1][0].meter
        apart = not meter.id or (meter.takes_file_name and options.each_file == "customer")
        sure = meter.unique or options.each_file == "period"
        if apart or not (sure or all(_agree(a, b) for (_, a), (_, b) in combinations(same, 2))):
            meters += [[(place, list(map(_anonymous, own)))] for place, own in same]
        else:
            meters.append(same)
    return meters


def _anonymous(stream: Stream) -> Stream:
    """An id that different meters share says nothing, so the files' names have to."""
    if stream.meter.takes_file_name:
        return replace(stream, meter=Meter("", takes_file_name=True))
    return stream


def _agree(one: list[Stream], other: list[Stream]) -> bool:
    for a, b in product(one, other):
        starts_s, others_s = a.starts_s, b.starts_s
        overlap = starts_s.min() <= others_s.max() and others_s.min() <= starts_s.max()
        if overlap and a.measure == b.measure:
            _, in_a, in_b = np.intersect1d(starts_s, others_s, return_indices=True)
            mine, theirs = a.values[in_a], b.values[in_b]
            if np.nan_to_num(mine - theirs).any() and not mostly_equal(mine, theirs, 1):
                return False
    return True


def meter_names(meters: list[list[Download]], files: list[str]) -> list[str]:
    """The first of its file's name, its id, and its id with owner or file, that is distinct."""
    choices = []
    for (place, streams), *later in meters:
        meter, file = streams[0].meter, files[place]
        owned = f"{meter.owner}/{meter.id}".strip("/")
        by_file = meter.takes_file_name and not (later and meter.unique)
        choices.append([file] * by_file + [meter.id or file, owned, f"{file}/{owned}"])
    for _ in range(3):
        uses = Counter(names[0] for names in choices)
        choices = [names[1:] or names if uses[names[0]] > 1 else names for names in choices]
    return [names[0] for names in choices]
