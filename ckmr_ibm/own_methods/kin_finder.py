"""`kinfinding.method`: a user's kin-finder, whose pairs any estimator can take."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from pydantic import ConfigDict, Field, NonNegativeFloat

from ckmr_ibm.own_methods.beliefs import own_settings
from ckmr_ibm.own_methods.calling import call_method
from ckmr_ibm.scenario.biology import Share
from ckmr_ibm.scenario.methods import KinFinding
from ckmr_ibm.store.provenance import read_json
from kinfinding.finder import CALLS
from kinfinding.formats.tables.layouts import read_pairs, read_qc_samples
from kinfinding.formats.text.messages import listed
from kinfinding.genotypes import Genotypes
from kinfinding.support.errors import InputError
from kinfinding.support.strict import Table
from kinfinding.support.validation import validate


@dataclass(frozen=True)
class OwnKin:
    """The part of our kin-finder's result that scoring and estimators read."""

    pairs: pd.DataFrame
    qc_samples: pd.DataFrame
    summary: dict[str, Any]
    warnings: tuple[str, ...]


class _StatedErrors(Table):
    model_config = ConfigDict(extra="allow")  # The user's own estimator may want more.

    threshold: float | None = None
    expected_false_positives: NonNegativeFloat | None = None
    false_negative_rate: Share | None = None
    false_negative_interval: Annotated[list[Share], Field(min_length=2, max_length=2)] | None = None
    call_rates: dict[str, Share] | None = None


def find_own_kin(
    settings: KinFinding,
    genotypes: Genotypes,
    samples: pd.DataFrame | None,
    beliefs: dict[str, Any],
    *,
    repeats: Collection[str] = (),
) -> OwnKin:
    """`repeats` are technical replicates. The method sees them, but they are not new animals."""
    (pairs, qc_samples, stated), warnings = call_method(
        "kinfinding.method",
        settings,
        {"genotypes": genotypes, "samples": samples},
        beliefs | {"kinfinding": own_settings(settings)},
        result="pairs",
        read=partial(_read_results, ids=genotypes.sample_ids, repeats=repeats),
    )
    warnings = (*genotypes.warnings, *warnings)
    summary = stated | {
        "method": settings.method_name,
        "num_samples": int(qc_samples["kept"].sum()),
        "num_samples_read": genotypes.num_samples,
        "num_loci_read": genotypes.num_loci,
        "num_pairs": {kin: int((pairs["kin"] == kin).sum()) for kin in CALLS},
        "warnings": list(warnings),
    }
    return OwnKin(pairs, qc_samples, summary, warnings)


def _read_results(
    folder: Path, ids: tuple[str, ...], repeats: Collection[str]
) -> tuple[tuple[pd.DataFrame, pd.DataFrame, dict[str, Any]], list[str]]:
    pairs = read_pairs(folder / "pairs.csv")
    warnings = list(pairs.attrs["warnings"])
    pairs.attrs = {}
    qc = pd.DataFrame({"id": ids, "kept": True, "reason": None, "duplicate_of": None})
    named = {*pairs["id_1"], *pairs["id_2"]}
    if (file := folder / "qc_samples.csv").is_file():
        own = read_qc_samples(file).set_index("id")
        named |= set(own.index)
        qc = own.reindex(pd.Index(ids, name="id")).reset_index()
        qc["kept"], qc.attrs = ~qc["id"].isin(own.index[~own["kept"]]), {}
    if unknown := sorted(named - set(ids)):
        raise InputError(
            f"it names {listed(unknown)}, which the genotypes do not. Keep the ids as text, "
            "exactly as they are given."
        )
    qc.loc[qc["id"].isin(repeats), "kept"] = False
    _drop_duplicates(qc, pairs[pairs["kin"] == "DUP"])

    # Estimators count all second-order kin as HSP, and take more distant pairs as unrelated.
    pairs["kin"] = pairs["kin"].replace({"GGP": "HSP", "FTP": "HSP"})
    kept = qc.loc[qc["kept"], "id"]
    compared = (pairs["id_1"].isin(kept) & pairs["id_2"].isin(kept)) | (pairs["kin"] == "DUP")
    pairs = pairs[pairs["kin"].isin(CALLS) & compared].reset_index(drop=True)
    stated = read_json(file) if (file := folder / "kinfinding.json").is_file() else {}
    return (pairs, qc, validate(_StatedErrors, stated, file.name).model_dump()), warnings


def _drop_duplicates(qc: pd.DataFrame, duplicates: pd.DataFrame) -> None:
    """One sample of each animal is kept, as ours does, so that the two are scored alike."""
    rows = {name: row for row, name in enumerate(qc["id"]) if qc["kept"][row]}
    qc[["reason", "duplicate_of"]] = qc[["reason", "duplicate_of"]].astype(object)
    for pair in zip(duplicates["id_1"], duplicates["id_2"], strict=True):
        if all(name in rows for name in pair):
            first, later = sorted(pair, key=rows.__getitem__)
            qc.loc[rows[later], ["kept", "reason", "duplicate_of"]] = False, "duplicate", first
