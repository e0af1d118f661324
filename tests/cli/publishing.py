"""A stand-in for a command, and a way to compare folders."""

from contextlib import contextmanager

from ckmr_ibm.store.folder import open_folder


@contextmanager
def output_folder(out, step, identity, *, files, facts=None, **options):
    """The publisher's calls to the store, with the writing left to the test."""
    with open_folder(out, **options) as folder:
        staging = folder.stage(step, identity, files)
        folder.check()
        yield staging
        folder.publish(facts)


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
