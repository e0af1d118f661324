"""One small data set, and plain writers of every layout that share no code with the readers."""

import numpy as np

from kinfinding.formats.genotypes.plink import write_bed
from kinfinding.formats.genotypes.vcf_writer import write_vcf
from kinfinding.genotypes import Genotypes

AWKWARD_IDS = ("007", "1E5", "Müller-3", "<b>x")


def simulate(num_samples=24, num_loci=40, *, families=0, missing=0.04, seed=1):
    """Each family is a mother, two full sibs and their half sib; the rest are unrelated."""
    rng = np.random.default_rng(seed)
    frequency = rng.uniform(0.1, 0.9, num_loci)

    def gamete(dosage):
        return rng.binomial(1, dosage / 2)

    calls = rng.binomial(2, frequency, (num_samples, num_loci)).astype(np.int8)
    for mother in range(0, 4 * families, 4):
        sire, other = rng.binomial(2, frequency, (2, num_loci))
        for child, father in enumerate((sire, sire, other), mother + 1):
            calls[child] = gamete(calls[mother]) + gamete(father)
    calls[rng.random(calls.shape) < missing] = -1
    ids = (*AWKWARD_IDS, *(f"K{index:03}" for index in range(num_samples)))[:num_samples]
    loci = tuple(f"t{index}x" for index in range(num_loci))
    return Genotypes(ids, loci, calls, (("A", "G"),) * num_loci)


def joined(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def by_sample(data, cells, corner="id"):
    """`cells` is the text of 0, 1, 2 and missing."""
    rows = zip(data.sample_ids, data.calls, strict=True)
    return [[corner, *data.locus_ids], *([name, *(cells[c] for c in row)] for name, row in rows)]


def by_locus(data, cells, corner="id"):
    return [list(row) for row in zip(*by_sample(data, cells, corner), strict=True)]


def two_column(data, cells=("1,1", "2,1", "2,2", "0,0"), headings="{0},{0}"):
    rows = by_sample(data, cells)
    return joined([["id", *map(headings.format, data.locus_ids)], *rows[1:]])


def dart(data, *, two_rows=False, plate_rows=3, snps_per_clone=1):
    metrics = ["AlleleID", "SNP", "SnpPosition", "CallRate", "FreqHets", "RepAvg"]
    rows = [["*"] * len(metrics) + [plate] * data.num_samples for plate in range(plate_rows)]
    rows.append([*metrics, *data.sample_ids])
    for locus, calls in enumerate(data.calls.T):
        clone, at = 1000 + locus // snps_per_clone, 5 + locus % snps_per_clone
        rates = [f"{(calls >= 0).mean():.4f}", f"{(calls[calls >= 0] == 1).mean():.4f}", 1]
        if two_rows:
            rows.append([f"{clone}|F|0--{at}:A>G", "", at, *rates, *("110-"[c] for c in calls)])
        scores = "011-" if two_rows else "021-"
        name = f"{clone}|F|0-{at}:A>G-{at}:A>G"
        rows.append([name, f"{at}:A>G", at, *rates, *(scores[c] for c in calls)])
    return joined(rows)


def reads_of(data):
    return np.array([[14, 0], [6, 9], [1, 21], [0, 0]], np.uint16)[data.calls]


def dart_counts(data):
    rows = [line.split(",") for line in dart(data, two_rows=True).splitlines()]
    counts = reads_of(data).reshape(data.num_samples, -1).T
    return joined([*rows[:4], *([*r[:6], *c] for r, c in zip(rows[4:], counts, strict=True))])


def beagle(data):
    cells = ("0.8\t0.2\t0", "0.05\t0.9\t0.05", "0\t0.2\t0.8", "0.333333\t0.333333\t0.333334")
    header = ["marker", "allele1", "allele2", *np.repeat(data.sample_ids, 3)]
    rows = enumerate(by_locus(data, cells)[1:], 1)
    return joined([header, *([f"un_1_{at}", 0, 2, *row[1:]] for at, row in rows)], "\t")


def genepop(data, cells=("001001", "001002", "002002", "000000"), between_loci="\n"):
    lines = [f"{name} , {' '.join(row)}" for name, *row in by_sample(data, cells)[1:]]
    lines.insert(len(lines) // 2, "POP")
    return "\n".join(
        ["A title, with a comma", between_loci.join(data.locus_ids), "Pop", *lines, ""]
    )


def vcf_text(samples, records):
    """Each record is ALT, FORMAT and the calls."""
    fixed = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
    rows = [
        ["un|placed.1", position, ".", "A", alt, ".", "PASS", ".", keys, *calls]
        for position, (alt, keys, *calls) in enumerate(records, 1)
    ]
    return joined([["##fileformat=VCFv4.2"], [*fixed, *samples], *rows], "\t")


def vcf(data):
    rows = by_locus(data, ("0/0:9", "1|0:10", "1/1:7", "./."))[1:]
    return vcf_text(data.sample_ids, [("G", "GT:DP", *row[1:]) for row in rows])


def structure(data, *, two_rows=True, header=None, extra=lambda row: [1 + row // 9], cells="12"):
    """`header` is what comes before the names of the loci, if they are given."""
    one, two = cells[:2]
    missing = cells[2] if len(cells) > 2 else "-9"
    rows = [] if header is None else [[*header, *data.locus_ids]]
    for number, (name, calls) in enumerate(zip(data.sample_ids, data.calls, strict=True)):
        halves = [[(one, two if row else one, two, missing)[c] for c in calls] for row in (0, 1)]
        halves = halves if two_rows else [np.transpose(halves).ravel()]
        rows += [[name, *extra(number), *half] for half in halves]
    return joined(rows)


def colony(data):
    return structure(data, two_rows=False, extra=lambda row: [], cells="120")


def long(
    data,
    header="Indiv,Locus,gene_copy,Allele",
    cells=("1,A 2,A", "1,G 2,A", "1,G 2,G", "1,NA 2,NA"),
):
    """A call's rows are separated by spaces in `cells`."""
    return joined(
        [[header]]
        + [
            [name, locus, row]
            for name, *calls in by_sample(data, cells)[1:]
            for locus, call in zip(data.locus_ids, calls, strict=True)
            for row in call.split()
        ]
    )


def gtseq(data):
    header, *rows = by_sample(data, ("AA", "AG", "GG", "00"))
    metrics = ["Sample", "Raw Reads", "On-Target Reads", "%On-Target", "%GT", "IFI"]
    body = (
        [r[0], 812345 + 997 * i, 24496 + 31 * i, 47.46, 100, 0.24, *r[1:]]
        for i, r in enumerate(rows)
    )
    return joined([metrics + header[1:], *body])


def genalex(data, populations=6, tail=("", "")):
    sizes = [len(part) for part in np.array_split(data.sample_ids, populations)]
    rows = [
        [data.num_loci, data.num_samples, populations, *sizes],
        ["Title", "", "", *range(populations)],
    ]
    rows.append(["No", "Site", *(f"{locus}," for locus in data.locus_ids), tail[0]])
    rows += [
        [r[0], "P", *r[1:], tail[1]] for r in by_sample(data, ("1,1", "1,3", "3,3", "0,0"))[1:]
    ]
    return joined(rows).replace(",\n", "\n")


def hapmap(data, cells=("AA", "AG", "GG", "NN")):
    fixed = "rs# alleles chrom pos strand assembly# center protLSID assayLSID panelLSID QCcode"
    rows = enumerate(by_locus(data, cells)[1:], 1)
    body = ([row[0], "A/G", 2, at, "+", *["NA"] * 6, *row[1:]] for at, row in rows)
    return joined([[*fixed.split(), *data.sample_ids], *body], "\t")


def axiom(data, cells=("0", "1", "2", "-1")):
    header, *rows = by_locus(data, cells, "probeset_id")
    comments = "".join(f"#%setting-{number}=a, b\n" for number in range(400))
    header[1:] = [f"{name}.CEL" for name in header[1:]]
    return comments + "#Calls: -1=NN, 0=AA, 1=AB, 2=BB\n" + joined([header, *rows], "\t")


def stacks(data, cells=("AC/AC", "AC/TT", "TT/TT", "-")):
    header, *rows = by_locus(data, cells, "# Catalog Locus ID")
    return joined([[header[0], "Cnt", *header[1:]], *([r[0], 22, *r[1:]] for r in rows)], "\t")


def raw(data):
    header, *rows = by_sample(data, ("0 0", "1 1", "2 0", "NA NA"))
    loci = [f"{name}_G {name}_HET" for name in header[1:]]
    body = (["north", row[0], 0, 0, 1, -9, *row[1:]] for row in rows)
    return joined([["FID IID PAT MAT SEX PHENOTYPE", *loci], *body], " ")


def ped(data, path, cells=("A A", "A G", "G G", "0 0"), delimiter=" "):
    rows = by_sample(data, cells)[1:]
    path.write_bytes(
        joined((["north", r[0], 0, 0, 1, -9, *r[1:]] for r in rows), delimiter).encode()
    )
    sites = ([f"scaffold_{at}", name, 0, at] for at, name in enumerate(data.locus_ids))
    path.with_suffix(".map").write_text(joined(sites, "\t"))


def tped(data, path):
    rows = enumerate(by_locus(data, ("A A", "G A", "G G", "0 0"))[1:])
    path.write_text(joined(([1, row[0], 0, at, *row[1:]] for at, row in rows), " "))
    family = joined(([0, name, 0, 0, 0, -9] for name in data.sample_ids), " ")
    path.with_suffix(".tfam").write_bytes(family.encode())


def vcftools(data, path):
    path.write_text(joined(([at, *row] for at, row in enumerate(data.calls)), "\t"))
    path.with_suffix(".012.indv").write_bytes("\n".join([*data.sample_ids, ""]).encode())
    path.with_suffix(".012.pos").write_text(
        joined((["un", at] for at in range(data.num_loci)), "\t")
    )


DOSAGES = ("0", "1", "2", "NA")
LETTERS = ("A/A", "G/A", "G/G", "-/-")
TEXT_LAYOUTS = {
    "vcf": vcf,
    "dart-one-row": dart,
    "dart-two-row": lambda data: dart(data, two_rows=True),
    "genepop": genepop,
    "012": lambda data: joined(by_sample(data, DOSAGES)),
    "012-by-locus": lambda data: joined(by_locus(data, DOSAGES)),
    "letters": lambda data: joined(by_sample(data, LETTERS)),
    "letters-by-locus": lambda data: joined(by_locus(data, LETTERS)),
    "digits": lambda data: joined(by_sample(data, ("001001", "001002", "002002", "000000"))),
    "two-column": two_column,
    "structure": lambda data: structure(data, header=["id", "pop"]),
    "structure-bare": structure,
    "structure-one-row": lambda data: structure(data, two_rows=False, header=[]),
    "colony": colony,
    "sequoia": lambda data: joined(by_sample(data, ("0", "1", "2", "-9"))[1:]),
    "long": long,
    "microhaplot": lambda data: long(
        data,
        "indiv.ID,locus,haplotype.1,haplotype.2,read.depth.1",
        ("AC,AC,9", "TT,AC,4", "TT,TT,7", "NA,NA,0"),
    ),
    "gtseq": gtseq,
    "genalex": genalex,
    "dart-counts": dart_counts,
    "beagle": beagle,
    "hapmap": hapmap,
    "axiom": axiom,
    "stacks": stacks,
    "raw": raw,
}
WRITERS = {"bgzip": write_vcf, "bed": write_bed, "ped": ped, "tped": tped, "vcftools": vcftools}
LAYOUTS = (*TEXT_LAYOUTS, *WRITERS)


def write_layout(data, layout, folder):
    """The file's name says nothing of its content."""
    path = folder / f"{LAYOUTS.index(layout)}.dat"
    if layout in WRITERS:
        WRITERS[layout](data, path)
    else:
        path.write_bytes(TEXT_LAYOUTS[layout](data).encode())
    return path
