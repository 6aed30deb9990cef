"""From runs to tables, charts, the page and the manifest. No model runs here."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from pathlib import Path

import matplotlib.style

from experiments.config.schema import check_name
from experiments.report.blocks import gather
from experiments.report.charts.figures import paper_figures
from experiments.report.charts.panels import LoadExample
from experiments.report.charts.style import RC, Chart, save
from experiments.report.claims.claims import claims_table, judge_claims
from experiments.report.leaderboard.picture import leaderboard_chart
from experiments.report.leaderboard.table import leaderboard_table
from experiments.report.page.page import Picture, Section, render_page
from experiments.report.tables.formats import print_table, write_table
from experiments.report.tables.table import Table
from experiments.store.manifest import write_manifest
from experiments.store.runs import Run
from experiments.store.store import Store
from experiments.studies import STUDIES, artefacts_of
from experiments.studies.study import Blocks, Sheet
from mupax.errors import InputError
from mupax.files import write_text
from tasks.digests import digest
from tasks.progress import notify

ARTEFACTS = tuple(artefacts_of("all"))
REAL_DATA_HINT = """\
These results are from synthetic data, and say nothing about the paper. For real data:
  source .venv/bin/activate  # If you came here through make.
  mupax data download task=cats_dogs
  mupax reproduce table1 profile=laptop task=cats_dogs
or, with the data in DIR:  make reproduce-table1 PROFILE=laptop DATA=DIR"""


def write_results(out_dir: Path, command: str) -> list[Run]:
    """Write the tables of a `reproduce` command, or of "run"; return the runs that they show."""
    store = store_with_runs(out_dir)
    with store.lock("writing"):
        runs = current_runs(store.runs())
        if command == "run":  # Those of the study that it has just added to.
            commands = STUDIES[max(runs, key=lambda run: run.finished).study].commands()
            artefacts = [name for names in commands.values() for name in names]
        else:
            artefacts = artefacts_of(command)
        written = write_artefacts(runs, store.example, out_dir, artefacts)
        written.append(write_manifest(runs, out_dir))
    names = sorted({path.relative_to(out_dir).parts[0] for path in written})
    notify(f"Written to {out_dir}: {', '.join(names)}")
    if all(run.task.origin == "synthetic" for run in runs):
        notify(REAL_DATA_HINT)
    return runs


def write_artefacts(
    runs: Sequence[Run],
    load_example: LoadExample | None,
    out_dir: Path,
    artefacts: Collection[str],
    *,
    small: bool = False,
) -> list[Path]:
    """Print the artefacts' tables, write their files under `out_dir`, and return the paths.

    An artefact with no runs is passed over. The report holds all the others, so it writes their
    files too, but prints only the leaderboard and the claims. Without `load_example`, nothing
    shows the data. With `small`, charts get no PDF, and the report links to their PNGs.
    """
    known = artefacts_of("all")
    for name in artefacts:
        check_name("artefact", name, known)
    blocks = gather(runs)
    wanted = known if "report" in artefacts else artefacts
    paths: list[Path] = []

    def saved(charts: Iterable[Chart], folder: Path) -> list[Picture]:
        pictures = []
        # A user's matplotlibrc must not change the output.
        with matplotlib.style.context(["default", RC]):
            for chart in charts:
                paths.extend(save(chart, folder / "figures", with_pdf=not small))
                title, png = chart.figure.get_suptitle(), paths[-1]
                link = png.relative_to(out_dir).as_posix() if small else None
                pictures.append(Picture(title, chart.description, png.read_bytes(), link))
        return pictures

    sections = []
    for artefact, sheet in sheets(blocks, wanted):
        if sheet.shown and artefact in artefacts:
            print_table(sheet.table)
        paths += write_table(sheet.table, out_dir / sheet.folder)
        pictures = saved(sheet.charts, out_dir / sheet.folder)
        sections += [Section(sheet.table, pictures)] * sheet.shown
    figures = []
    if "figures" in wanted and load_example is not None:
        figures = saved(paper_figures(blocks["paper"], load_example), out_dir)
    if "report" in wanted and runs:
        judged = judge_claims(blocks)
        claims = claims_table(judged)
        print_table(claims)
        paths += [*write_table(claims, out_dir), out_dir / "report.html"]
        write_text(paths[-1], render_page(judged, sections, figures, blocks, load_example))
    return paths


def sheets(blocks: Blocks, artefacts: Collection[str]) -> Iterator[tuple[str, Sheet]]:
    """Each study's part of the artefacts, then the leaderboard; less the empty tables."""
    for artefact in (one for one in artefacts_of("all") if one in artefacts and one != "report"):
        for study in STUDIES.values():
            if any(artefact in written for written in study.commands().values()):
                found = study.sheets(artefact, blocks)
                yield from ((artefact, sheet) for sheet in found if sheet.table.rows)
    if "report" in artefacts and (ranks := leaderboard_table(blocks)).rows:
        yield "report", Sheet(ranks, leaderboard_chart(ranks.rows))


def tables_of(runs: Sequence[Run]) -> list[Table]:
    """Every table that the runs fill, without the charts."""
    blocks = gather(runs)
    tables = [sheet.table for _, sheet in sheets(blocks, ARTEFACTS) if not sheet.folder]
    return [*tables, claims_table(judge_claims(blocks))]


def store_with_runs(out_dir: Path) -> Store:
    store = Store(out_dir)
    if not any(store.root.glob("runs/*.json")):
        raise InputError(f"{out_dir} holds no results; check profile= and out_dir=, or run first")
    return store


def current_runs(runs: Sequence[Run]) -> list[Run]:
    """Leave out runs that cannot share a table with a later one.

    Such a run saw other data or weights under the same names, or other samples or terms.
    """
    current = compatible(sorted(runs, key=lambda run: run.finished, reverse=True))
    if len(current) < len(runs):
        notify(
            f"Left out {len(runs) - len(current)} stored runs whose data, weights, samples or "
            "terms differ from a later run's. Repeating their command brings them back."
        )
    return sorted(current, key=lambda run: run.id)


def compatible(runs: Iterable[Run]) -> list[Run]:
    """The runs that can share their tables with all that are kept before them."""
    fingerprints: dict[Hashable, str] = {}
    terms: dict[Hashable, Hashable] = {}
    kept = []
    for run in runs:
        block, own_terms = _block(run), _terms(run)
        same_model = fingerprints.setdefault(block, run.task.fingerprint) == run.task.fingerprint
        if same_model and terms.setdefault((block, run.study), own_terms) == own_terms:
            kept.append(run)
    return kept


def _block(run: Run) -> Hashable:
    if run.sweep:  # A sweep may vary the model on purpose.
        shared = ("task.", "precision", "compile", "data_dir", "device", "sweep.name")
        return digest({key: value for key, value in run.settings.items() if key.startswith(shared)})
    return run.profile, run.task.name, run.task.dataset, run.task.model


def _terms(run: Run) -> Hashable:
    if run.sweep or run.study not in STUDIES:
        return None
    shared = ["seed", "task.keep", "task.chunk", "task.samples", *STUDIES[run.study].terms]
    return digest(run.samples, [run.settings.get(key) for key in shared])
