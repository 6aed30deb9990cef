"""The commands that work from finished runs, and run no model. Each returns its exit status."""

from argparse import Namespace
from collections import Counter
from pathlib import Path

from experiments.analysis.writers import print_table, write_table
from experiments.config.compose import Composer
from experiments.report.export import anonymous, read_export, write_export
from experiments.report.verify import AGREES, DIFFERS, IDENTICAL, UNPUBLISHED, verification
from experiments.report.writing import current_runs, store_with_runs, write_artefacts, write_results
from experiments.store.runs import SWEEP, Run
from experiments.store.store import Store
from mupax.errors import InputError
from tasks.progress import notify


def report(arguments: Namespace) -> int:
    out_dir, _ = _folders(arguments)
    if arguments.results is None:
        runs = write_results(out_dir, "all")
    else:
        runs = [row.run for row in read_export(arguments.results.expanduser())]
        write_artefacts(runs, None, out_dir, ["all"])
        notify(f"Written to {out_dir}")
    return int(any(run.failures for run in runs))


def export(arguments: Namespace) -> int:
    out_dir, results = _folders(arguments)
    runs, store = _table_runs(out_dir), Store(out_dir).identity
    written = write_export(runs, store, results, add=arguments.add, small=arguments.small)
    size = sum(path.stat().st_size for path in written)
    notify(f"Written to {results}: {len(written)} files, {size / 1e6:.1f} MB")
    return int(any(run.failures for run in runs))


def verify(arguments: Namespace) -> int:
    out_dir, results = _folders(arguments)
    yours, store = [*map(anonymous, _table_runs(out_dir))], Store(out_dir).identity
    published = read_export(results, last_store=store)
    table = verification(yours, [row.run for row in published])
    counts = Counter(table.frame["verdict"])
    if {*counts} <= {UNPUBLISHED}:
        raise InputError(f"{results} has none of the rows that {out_dir} holds")
    print_table(table)
    write_table(table, out_dir)
    if own := sum(row.store == store for row in published):
        print(f"\n{own} of the runs in {results} are your own export, and so prove nothing.")
    summary = ", ".join(f"{v}: {counts[v]}" for v in (IDENTICAL, AGREES, DIFFERS, UNPUBLISHED))
    print(f"\n{counts.total()} figures; {summary}. Written to {out_dir / 'verify.csv'}")
    return int(DIFFERS in counts)


def _folders(arguments: Namespace) -> tuple[Path, Path]:
    """The output folder, and that of the exported results."""
    job = Composer().job(arguments.overrides)
    return job.task.out_dir, (arguments.results or Path("results", job.profile)).expanduser()


def _table_runs(out_dir: Path) -> list[Run]:
    runs = [run for run in current_runs(store_with_runs(out_dir).runs()) if run.study != SWEEP]
    if not runs:
        raise InputError(f"{out_dir} holds only sweeps; `mupax reproduce` makes the tables' rows")
    return runs
