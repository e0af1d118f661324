"""What the field records say about the samples and their pairs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from kinfinding.likelihood.states import Flags, Floats, Indices
from kinfinding.quality.sex_linkage import SEXES
from kinfinding.settings import Settings
from kinfinding.support.errors import InputError

_UNKNOWN = ("", "0", "-", "?", "na", "unknown")


@dataclass(frozen=True)
class Records:
    """In the order of the genotypes; NaN is unknown."""

    recorded: Flags
    cohort: Floats
    haplotype: Floats
    sex: Indices
    stock: Indices
    plate: Indices
    """Places in `SEXES`, `stock_names` and `plate_names`; -1 is unknown."""
    stock_names: tuple[str, ...] = ()
    plate_names: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    table: pd.DataFrame | None = None
    """Every column as it was given, by id."""
    other_ids: tuple[str, ...] = ()
    """Recorded samples that have no genotypes."""

    @cached_property
    def mothers(self) -> np.ndarray:
        """The name of each sample's known mother, who need not be a sample; or None."""
        if self.table is None or "mother" not in self.table:
            return np.full(len(self.recorded), None)
        cells = self.table["mother"].astype(object)
        # A column of numbered ids with gaps arrives as floats.
        names = [
            "" if pd.isna(cell) else f"{cell:.0f}" if isinstance(cell, float) else str(cell).strip()
            for cell in cells
        ]
        known = ~pd.Index(names).str.casefold().isin(_UNKNOWN) & (names != self.table.index)
        return np.where(known, np.array(names, dtype=object), np.array(None))

    def mother_pairs(self, kept: Flags) -> Indices:
        """Rows of mother and offspring, where both are among the `kept` samples."""
        if self.table is None:
            return np.empty((0, 2), dtype=np.int64)
        mother = self.table.index.get_indexer(pd.Index(self.mothers, dtype=object))
        young = np.flatnonzero((mother >= 0) & kept & kept[mother])
        return np.column_stack([mother[young], young])

    @classmethod
    def of(cls, samples: pd.DataFrame | None, ids: tuple[str, ...]) -> Records:
        if samples is None:
            unknown, none = np.full(len(ids), np.nan), np.full(len(ids), -1)
            return cls(np.zeros(len(ids), dtype=bool), unknown, unknown, none, none, none)
        if "id" not in samples:
            raise InputError("samples: there is no column 'id'. Add one that names each sample.")
        table = samples.set_index(samples["id"].astype(str))
        if table.index.has_duplicates:
            repeated = table.index[table.index.duplicated()][0]
            raise InputError(f"samples: id {repeated!r} occurs twice. Give each sample one row.")
        recorded = pd.Index(ids).isin(table.index)
        if not recorded.any():
            raise InputError(
                f"samples: none of the ids is among the genotypes, which begin with {ids[0]!r}. "
                "Use the same ids in both files."
            )
        strays = (
            (np.array(ids)[~recorded].tolist(), "genotyped samples are not in the sample table"),
            (table.index[~table.index.isin(ids)].tolist(), "recorded samples have no genotypes"),
        )
        columns = ["sample_year", "age", "haplotype", "sex", "stock", "plate"]
        whole = table.reindex(index=list(ids))
        table = whole.reindex(columns=columns)
        (stock, stock_names), (plate, plate_names) = map(pd.factorize, (table.stock, table.plate))
        year, age = (table[name].astype("Float64") for name in ("sample_year", "age"))
        haplotype = pd.factorize(table["haplotype"])[0]
        return cls(
            recorded,
            (year - age).to_numpy(dtype=float, na_value=np.nan),
            np.where(haplotype < 0, np.nan, haplotype),
            pd.Index(SEXES).get_indexer(table["sex"].astype(object)),
            stock,
            plate,
            tuple(map(str, stock_names)),
            tuple(map(str, plate_names)),
            tuple(
                f"{len(names):,} {what}, such as {', '.join(names[:3])}."
                for names, what in strays
                if names
            ),
            whole,
            tuple(strays[1][0]),
        )

    def cohort_gap(self, pairs: Indices) -> Floats:
        return np.abs(self.cohort[pairs[:, 0]] - self.cohort[pairs[:, 1]])

    def no_parent(self, pairs: Indices, settings: Settings) -> Flags:
        """Born too close together for either to be the other's parent."""
        return self.cohort_gap(pairs) + settings.age_margin < settings.min_parent_age

    def mtdna(self, pairs: Indices) -> np.ndarray:
        """Whether the haplotypes are the "same" or "different" (so the mothers are), or None."""
        difference = self.haplotype[pairs[:, 0]] - self.haplotype[pairs[:, 1]]
        labels = np.where(difference == 0, "same", "different").astype(object)
        labels[np.isnan(difference)] = None
        return labels
