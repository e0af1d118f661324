"""`kin_counts`: comparisons and pairs by cell, for a model of the user's own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

from ckmr_ibm.commands.analysis_results import CountResults, KinResults
from ckmr_ibm.commands.companions import with_companions
from ckmr_ibm.commands.fit_inputs import read_inputs
from ckmr_ibm.commands.sources import TableSource, content_key, paths_among
from ckmr_ibm.own_methods.kin_counts import count_kin
from ckmr_ibm.store.publishing import output_file, restore_if_interrupted
from kinfinding.formats.tables.reading import write_table


def kin_counts(
    *,
    samples: TableSource,
    pairs: TableSource | KinResults,
    by: Sequence[str] = ("cohort", "sample_year", "sex"),
    qc_samples: TableSource | None = None,
    out: str | Path | None = None,
    columns: Mapping[str, str] | None = None,
    force: bool = False,
) -> CountResults:
    """Count the comparisons and the kin for each pair of groups, for a model of your own.

    As in `fit`, an animal counts once, and samples that failed quality control do not count.

    Parameters
    ----------
    samples
        A table or file of every sample that was compared, with `id` and the columns of `by`.
    pairs
        A table or file with `id_1, id_2, kin`. Or the whole result of `find_kin`, which brings its
        error rates and its quality control with it.
    by
        The columns that make a group: any of `cohort`, `sample_year`, `age`, `length_cm`, `sex`,
        `region` and `stock`.
    qc_samples
        A table or file with `id, kept`. By default, the `qc_samples.csv` beside `pairs`.
    out
        A CSV file for the counts. Without it, no file is written.
    columns
        Your heading for each of our column names, as in `{"id": "FishNumber"}`.
    force
        Replace a file that ckmr wrote from other data. Your own files are never replaced.

    Returns
    -------
    CountResults
        `counts` has a row for each pair of groups, with `comparisons, pop, fsp, hsp`. The counts
        are not corrected for errors in kin-finding.

    Example
    -------
    >>> samples = {"id": ["A", "B", "C"], "sample_year": [2020, 2020, 2020], "age": [0, 0, 2]}
    >>> pairs = {"id_1": ["A"], "id_2": ["C"], "kin": ["HSP"]}
    >>> counts = ckmr_ibm.kin_counts(samples=samples, pairs=pairs, by=["cohort"]).counts
    >>> counts[["cohort_1", "cohort_2", "comparisons", "hsp"]].astype(int).to_numpy().tolist()
    [[2018, 2020, 2, 1], [2020, 2020, 1, 0]]
    """
    by = [by] if isinstance(by, str) else list(by)
    warnings = restore_if_interrupted(*paths_among(samples, pairs, qc_samples))
    sources = with_companions({"samples": samples, "pairs": pairs, "qc_samples": qc_samples})
    inputs = read_inputs(sources, columns)
    warnings += inputs.warnings
    counts = count_kin(inputs.data, by, warnings)
    if out is not None:
        identity = {name: content_key(source) for name, source in sources.items()} | {"by": by}
        read = paths_among(*sources.values())
        with output_file(
            out, "kin-counts", identity, force=force, inputs=read, warnings=warnings
        ) as path:
            write_table(counts, path)
    totals = ", ".join(f"{counts[kin.lower()].sum():,} {kin}" for kin in ("POP", "FSP", "HSP"))
    notes = (
        f"Counted {totals} in {counts['comparisons'].sum():,} comparisons and {len(counts):,} "
        "cells. The counts are not corrected for errors in kin-finding.",
    )
    summary = {"kinfinding": rates} if (rates := inputs.data.kinfinding) else {}
    return CountResults({"counts": counts}, tuple(warnings), notes, summary)
