"""`convert`: any genotype file that can be read, in the form that another program takes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ckmr_ibm.commands.genotype_sources import (
    GenotypeSource,
    genotype_inputs,
    genotype_keys,
    genotype_name,
    load_genotypes,
)
from ckmr_ibm.commands.results import Results, reading_warnings
from ckmr_ibm.commands.sources import TableSource, content_key, paths_among, readable
from ckmr_ibm.store.publishing import output_file, restore_if_interrupted
from kinfinding.formats.genotypes import exports
from kinfinding.formats.genotypes.plink import write_bed
from kinfinding.formats.genotypes.vcf_writer import write_vcf
from kinfinding.formats.tables.ids import check_ids
from kinfinding.formats.tables.layouts import read_samples
from kinfinding.formats.text.messages import counted, listed
from kinfinding.genotypes import Genotypes
from kinfinding.support.errors import InputError, suggest

_ENDINGS = {
    "vcf": (".vcf.gz", ".vcf"),
    "bed": (".bed",),
    "012": (".csv",),
    "colony": (".dat",),
    "sequoia": (".txt",),
}
_MANY_ALLELES = ("vcf", "colony")


def convert(
    genotypes: GenotypeSource,
    *,
    out: str | Path,
    to: str | None = None,
    format: str | None = None,
    samples: TableSource | None = None,
    columns: Mapping[str, str] | None = None,
    force: bool = False,
) -> Results:
    """Write genotypes in the format of another program, with no quality control.

    Parameters
    ----------
    genotypes
        A genotype file of any layout, a pandas table, a `Genotypes` object, the result of
        `genotype`, or an array of 0, 1 and 2 with a row for each sample.
    out
        The file to write.
    to
        `"vcf"`, `"bed"`, `"012"`, `"colony"` or `"sequoia"`. If it is left out, the ending of `out`
        decides: `.vcf.gz` or `.vcf`, `.bed`, `.csv` or `.dat`.
    format
        The layout of the genotype file, such as `"dart"`. Give it only if a message asks for it.
    samples
        For sequoia only: the table of samples, from which its life-history file is made.
    columns
        Your heading for each of our column names, as in `{"id": "FishNumber"}`.
    force
        Replace a file that ckmr wrote from other data. Your own files are never replaced.

    Returns
    -------
    Results
        It has no tables. Its `notes` say what was read and name the files that were written.

    Example
    -------
    >>> from pathlib import Path
    >>> _ = Path("calls.csv").write_text("sample,snp1,snp2\\nA,A/G,C/C\\nB,G/G,C/T\\nC,A/A,C/T\\n")
    >>> ckmr_ibm.convert("calls.csv", out="calls.vcf").notes[-1]
    'Wrote calls.vcf.'
    """
    to = _target(Path(out), to)
    if (samples is not None and to != "sequoia") or (columns and samples is None):
        raise InputError(
            "--samples and --column: are used only with --to sequoia, and --column needs "
            "--samples. Leave them out."
        )
    warnings = restore_if_interrupted(*paths_among(genotypes, samples))
    samples = None if samples is None else readable(samples, "samples")
    name = genotype_name(genotypes)
    table = None if samples is None else read_samples(samples, rename=columns)
    calls = load_genotypes(genotypes, format, None if table is None else table["id"].tolist())
    described = calls.describe()
    warnings += [*reading_warnings(table), *calls.warnings]
    if table is not None:
        warnings += check_ids(f"{samples} and {name}", table["id"], calls.sample_ids)
        if absent := sorted(set(calls.sample_ids) - set(table["id"])):
            warnings.append(f"{samples}: has no row, so no life history, for {listed(absent)}.")
    if to not in _MANY_ALLELES:
        calls = _with_two_alleles(calls, name, warnings)
    inputs = (*genotype_inputs(genotypes), *paths_among(samples))
    keys = [*genotype_keys(genotypes, calls), *([content_key(samples)] if samples else [])]
    identity = {"from": keys, "to": to, "format": format}
    with output_file(
        out, "convert", identity, force=force, inputs=inputs, warnings=warnings
    ) as path:
        if to == "vcf":
            write_vcf(calls, path)
        elif to == "bed":
            write_bed(calls, path)
        elif to == "012":
            exports.write_dosages(calls, path)
        elif to == "colony":
            exports.write_colony(calls, path)
        else:
            exports.write_sequoia(calls, path, table)
        written = sorted(str(Path(out).with_name(file.name)) for file in path.parent.iterdir())
    return Results({}, tuple(warnings), (described, f"Wrote {', '.join(written)}."))


def _target(out: Path, to: str | None) -> str:
    fitting = [name for name, endings in _ENDINGS.items() if out.name.lower().endswith(endings)]
    if to is None:
        if fitting in ([], ["sequoia"]):
            raise InputError(
                f"{out}: its ending does not say what to write. Give --to with one of "
                f"{', '.join(_ENDINGS)}."
            )
        return fitting[0]
    if to.lower() not in _ENDINGS:
        raise InputError(f"--to: {to!r} cannot be written. {suggest(to, _ENDINGS)}")
    if fitting != [to.lower()]:
        raise InputError(
            f"{out}: is not a name for --to {to}. End it in {' or '.join(_ENDINGS[to.lower()])}."
        )
    return to.lower()


def _with_two_alleles(calls: Genotypes, path: str | Path, warnings: list[str]) -> Genotypes:
    keep = np.flatnonzero(calls.num_alleles <= 2)
    if not keep.size:
        raise InputError(
            f"{path}: every locus has more than two alleles, which only --to vcf and --to colony "
            "can hold. Choose one of those."
        )
    if keep.size == calls.num_loci:
        return calls
    warnings.append(
        f"{path}: left out {counted(calls.num_loci - keep.size, 'locus', 'loci')} with more than "
        "two alleles. Only --to vcf and --to colony keep them."
    )
    return replace(
        calls,
        locus_ids=tuple(calls.locus_ids[locus] for locus in keep),
        calls=calls.calls.take(keep, axis=1).astype(np.int8),
        alleles=tuple(calls.alleles[locus] for locus in keep),
        chromosomes=calls.chromosomes and tuple(calls.chromosomes[locus] for locus in keep),
        positions=None if calls.positions is None else calls.positions[keep],
        reads=None,
        likelihoods=None,
    )
