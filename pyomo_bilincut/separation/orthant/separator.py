"""Orthant cuts from the covering rows of a wide box."""

from __future__ import annotations

from pyomo_bilincut.separation.round import Cuts, Round


class OrthantSeparator:
    name = "orthant"
    families: tuple[str, ...] = ("cover", "hull")

    def separate(self, round: Round) -> Cuts | None:
        sources = round.sources
        if not len(sources.covering.origin):
            return None
        cuts, members = sources.covering.separate(round.point)
        return Cuts(cuts, sources.covering_origin[members, None].tolist(), sources.box)
