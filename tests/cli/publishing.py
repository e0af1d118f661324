"""A stand-in for a command, and a way to compare folders."""

from ckmr_ibm.store.publishing import output_folder


def make(folder, step, seed, names, force=False, *, text=None, **options):
    """Returns the warnings."""
    warnings = []
    with output_folder(
        folder, step, {"seed": seed}, files=names, force=force, warnings=warnings, **options
    ) as staging:
        for name in names:
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_text(text or f"{step} {seed}")
    return warnings


def snapshot(folder):
    """Every file's content, hidden ones included."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
