"""What came of a map, and what that adds to the tables and to the summary."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from kinfinding.calling.error_rates import ErrorRates, threshold_under
from kinfinding.calling.evidence import Evidence
from kinfinding.formats.genotypes.locus_map import LocusMap
from kinfinding.likelihood.states import Floats, Indices
from kinfinding.segments.bins import UNMAPPED
from kinfinding.segments.hmm import SECOND_ORDER
from kinfinding.segments.model import SegmentModel
from kinfinding.segments.second_order import Division, SecondOrder
from kinfinding.settings import Settings

_FEWEST_SIMULATED = 100


@dataclass(frozen=True)
class Segments:
    map: LocusMap
    settings: Settings
    plain: Evidence
    """As it was without the map."""
    evidence: Evidence
    """With the new scores in `candidates.adjusted`, and their mixture, if the map is used."""
    findings: dict[str, Any]
    warnings: tuple[str, ...]
    model: SegmentModel | None = None
    """None if the map is set aside."""
    features: Floats = field(default_factory=lambda: np.empty(0))
    """`[feature, candidate]`; NaN for duplicates and first-order kin."""

    def hold_under(self, plain: Evidence, settings: Settings) -> bool:
        """Whether these are also the results under other settings, whose scan gave `plain`."""
        lowest = self.findings.get("floor", -np.inf)
        thresholds = (given.threshold for given in (settings, self.settings))
        return plain is self.plain and all(t is None or t >= lowest for t in thresholds)

    @cached_property
    def _second_order(self) -> tuple[Floats, Floats, Division]:
        """By candidate, the chances of `SECOND_ORDER` and their log ratios against HSP."""
        assert self.model
        scored, known = np.isfinite(self.features[0]), SecondOrder.of(self.evidence, self.settings)
        likely = known.telling & scored
        patterns = self.model.patterns.centred_on(self.features[:, likely], known.take(likely))
        fits = patterns.of(np.nan_to_num(self.features))
        division = known.take(scored).divide(fits[:, scored])
        chances = np.eye(len(SECOND_ORDER))[:, :1] * ~scored
        chances[:, scored] = division.chances
        return known.chance * chances, np.where(scored, fits[1:] - fits[0], np.nan), division

    def pair_columns(self, table: pd.DataFrame, chosen: Indices) -> pd.DataFrame:
        """`table` has the `chosen` candidates. Its `p_hsp` is divided among second-order kin."""
        if self.model is None:
            return table
        chances, ratios, _ = self._second_order
        p_hsp, p_ggp, p_ftp = chances[:, chosen].round(6)
        table, after = table.assign(p_hsp=p_hsp), list(table).index("p_hsp") + 1
        table.insert(after, "p_ggp", p_ggp)
        table.insert(after + 1, "p_ftp", p_ftp)

        half = (table["kin"] == "HSP").to_numpy()
        shared = np.full((3, len(table)), np.nan)
        shared[:, half] = _shared(self.model, self.evidence.candidates.pairs[chosen[half]])
        return table.assign(
            lod_ggp_hsp=ratios[0, chosen],
            lod_ftp_hsp=ratios[1, chosen],
            num_segments=shared[0],
            shared_cm=shared[1].round(1),
            shared_fraction=shared[2].round(4),
        )

    def locus_columns(self, table: pd.DataFrame) -> pd.DataFrame:
        """For qc_loci.csv: where the map puts each locus, and the chance that it is wrong."""
        chromosome, position = self.map.locate(list(self.evidence.genotypes.locus_ids))
        misplaced = np.full(len(table), np.nan)
        if self.model:
            bins, loci = self.model.bins, self.evidence.scorer.tables.loci
            misplaced[loci] = np.where(bins.of_locus == UNMAPPED, np.nan, bins.misplaced.round(3))
        return table.assign(map_chromosome=chromosome, map_position=position, p_misplaced=misplaced)

    def summary(self, threshold: float, settings: Settings) -> dict[str, Any]:
        """The `map` of kinfinding.json."""
        if self.model is None:
            return self.findings
        before, slow = self.plain, self._second_order[2].slow_share
        rates = ErrorRates(before.mixture, before.candidates.adjusted, before.close)
        plain = rates.at(threshold_under(settings, before.mixture, before.floor)[0])
        keys = ("threshold", "false_negative_rate", "expected_false_positives")
        return self.findings | {
            "without_map": {key: plain[key] for key in keys},
            "slow_half_siblings": slow,
            "grandparent_pattern": _pattern_rates(self.model, threshold, slow),
        }


def _shared(model: SegmentModel, pairs: Indices) -> Floats:
    """Rows: segments, their centimorgans, and their share of the map."""
    bins, found = model.bins, np.empty((3, len(pairs)))
    lengths = (bins.inner_gaps + np.roll(bins.inner_gaps, -1)) / 2
    for batch in model.ratios.batches(len(pairs)):
        chance = model.sharing(pairs[batch])
        inside = chance > 0.5
        goes_on = np.roll(inside, 1, axis=0) & np.isfinite(bins.gaps)[:, None]
        morgans = (lengths[:, None] * chance).sum(axis=0)
        found[:, batch] = (inside & ~goes_on).sum(axis=0), 100 * morgans, morgans / bins.morgans
    return found


def _pattern_rates(model: SegmentModel, threshold: float, slow: float) -> dict[str, float]:
    """For pairs of each true kinship that are called HSP, the chance that lod_ggp_hsp is over 0."""
    rates = {}
    for kin, features in model.simulated.items():
        scores = model.average_score.of(features)
        called = scores >= min(threshold, np.sort(scores)[-_FEWEST_SIMULATED])
        half, grand, _ = model.patterns.of(features[:, called])
        rates[kin] = float(((grand > half).sum() + 0.5) / (called.sum() + 1))  # Never 0 or 1.
    return rates | {"HSP": rates["HSP"] + slow * (rates["GGP"] - rates["HSP"])}
