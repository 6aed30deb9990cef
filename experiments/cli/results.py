"""The commands that work from finished runs, and run no model. Each returns its exit status."""

from argparse import Namespace
from pathlib import Path

from experiments.config.compose import Composer
from experiments.report.tables.formats import print_table, write_table
from experiments.report.verification import DIFFERS, UNPUBLISHED, summary, verification
from experiments.report.writing import (
    ARTEFACTS,
    current_runs,
    store_with_runs,
    write_artefacts,
    write_results,
)
from experiments.store.export import read_archive, with_exported, write_archive
from experiments.store.runs import Run
from mupax.errors import InputError
from tasks.progress import notify


def report(arguments: Namespace) -> int:
    out_dir, _ = _folders(arguments)
    if arguments.results is None:
        runs = write_results(out_dir, "all")
    else:
        runs = read_archive(arguments.results.expanduser())
        write_artefacts(runs, None, out_dir, ARTEFACTS)
        notify(f"Written to {out_dir}")
    return int(any(one.failures for one in runs))


def export(arguments: Namespace) -> int:
    out_dir, results = _folders(arguments)
    runs = _table_runs(out_dir)
    exported = with_exported(runs, results) if arguments.add else runs
    written = write_archive(exported, results, small=arguments.small)
    size = sum(path.stat().st_size for path in written)
    notify(f"Written to {results}: {len(written)} files, {size / 1e6:.1f} MB")
    return int(any(one.failures for one in runs))


def verify(arguments: Namespace) -> int:
    out_dir, results = _folders(arguments)
    table = verification(_table_runs(out_dir), read_archive(results))
    verdicts = {row["verdict"] for row in table.rows}
    if verdicts <= {UNPUBLISHED}:
        raise InputError(f"{results} has none of the rows that {out_dir} holds")
    print_table(table)
    write_table(table, out_dir)
    print(f"\n{summary(table)} Written to {out_dir / 'verify.csv'}")
    return int(DIFFERS in verdicts)


def _folders(arguments: Namespace) -> tuple[Path, Path]:
    """The output folder, and that of the exported results."""
    job = Composer().job(arguments.overrides)
    return job.task.out_dir, (arguments.results or Path("results", job.profile)).expanduser()


def _table_runs(out_dir: Path) -> list[Run]:
    runs = [run for run in current_runs(store_with_runs(out_dir).runs()) if not run.sweep]
    if not runs:
        raise InputError(f"{out_dir} holds only sweeps; `mupax reproduce` makes the tables' rows")
    return runs
