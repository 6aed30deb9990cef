"""Write the tables and charts of every study, the page and the manifest."""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import matplotlib.style
import pandas as pd
from matplotlib.figure import Figure

from experiments.analysis.blocks import Block, LoadExample, gather, slugify
from experiments.analysis.cells import number, percent, text
from experiments.analysis.charts import RC, save
from experiments.analysis.table import Section, Table, listed
from experiments.analysis.writers import print_table, write_table
from experiments.config.schema import check_name
from experiments.report.claims import claims_table
from experiments.report.page import Picture, render_page
from experiments.store.manifest import write_manifest
from experiments.store.runs import SWEEP, Run
from experiments.store.store import Store
from experiments.studies import COMMANDS, STUDIES
from mupax.errors import InputError
from mupax.files import write_text
from tasks.digests import digest
from tasks.progress import notify

# These write their own tables alone. All others also write the report, and every table in it.
QUICK = {"paper", "table1", "table2", "figures", "twins", "ablation", SWEEP, "sweeps"}
REAL_DATA_HINT = """\
These results are from synthetic data, and say nothing about the paper. For real data:
  source .venv/bin/activate  # If you came here through make.
  mupax data download task=cats_dogs
  mupax reproduce table1 profile=laptop task=cats_dogs
or, with the data in DIR:  make reproduce-table1 PROFILE=laptop DATA=DIR"""
# `make docs` writes this from results/laptop's tables, which an installed package lacks.
PUBLISHED_IN_BRIEF = Path(__file__).with_name("published_in_brief.csv")


class Output(NamedTuple):
    """A table, and where it goes. `folder` lies within the output folder."""

    table: Table
    is_printed: bool
    in_report: bool
    folder: str = ""


def write_results(out_dir: Path, command: str) -> list[Run]:
    """Write the tables of a `reproduce` command, or of "run"; return the runs that they show."""
    store = store_with_runs(out_dir)
    with store.lock("writing"):
        runs = current_runs(store.runs())
        latest = max(runs, key=lambda run: run.finished)
        artefacts = {SWEEP, latest.study} if command == "run" else {command}
        written = write_artefacts(runs, store.example, out_dir, artefacts)
        written.append(write_manifest(runs, out_dir))
    main_files = (path for path in written if path.suffix not in (".md", ".tex"))
    names = sorted({path.relative_to(out_dir).parts[0] for path in main_files})
    notify(f"Written to {out_dir}: {', '.join(names)}")
    if all(run.task.origin == "synthetic" for run in runs):
        notify(REAL_DATA_HINT)
        if command == "table1":
            print_table(published_in_brief())
    return runs


def published_in_brief() -> Table:
    """What Table 1 gave on real data, for a reader who has just seen it on synthetic data."""
    columns = {
        "Data": text("dataset"),
        "Model": text("model"),
        "n": text("n"),
        "Kept": percent("kept"),
        "Whole input": number("full"),
        "MuPAX": number("mupax"),
        "Best baseline": number("baseline"),
        "Which": text("baseline_label"),
    }
    frame = pd.read_csv(PUBLISHED_IN_BRIEF)
    caption = "Macro F1 in this project's own run; results/laptop has the full table"
    section = Section(caption, [listed(columns)(frame)])
    return Table("published", "The published results on real data", frame, [section])


def write_artefacts(
    runs: Sequence[Run],
    load_example: LoadExample | None,
    out_dir: Path,
    artefacts: Collection[str],
    *,
    small: bool = False,
) -> list[Path]:
    """Print the tables of some `mupax reproduce` commands, write them, and return the paths.

    The artefact "report" writes everything, and prints nothing. Without `load_example`, nothing
    shows the data. With `small`, charts get no PDF, and the report links to their PNGs.
    """
    blocks = gather(runs, load_example)
    paths, sections = [], []
    taken: Counter[Path] = Counter()
    for table, is_printed, in_report, folder in outputs(blocks, artefacts):
        if is_printed:
            print_table(table)
        paths += write_table(table, out_dir / folder)
        pictures = []
        # A user's matplotlibrc must not change the output.
        with matplotlib.style.context(["default", RC]):
            for stem, description, figure in named_charts(table, out_dir / folder, taken):
                png, *pdf = save(figure, stem, small=small)
                paths += [png, *pdf]
                link = png.relative_to(out_dir).as_posix() if small else None
                pictures.append(Picture(figure.get_suptitle(), description, png, link))
        sections += [(table, pictures)] if in_report else []
    if runs and {*artefacts} - QUICK:
        paths.append(out_dir / "report.html")
        write_text(paths[-1], render_page(sections, blocks))
    return paths


def outputs(blocks: dict[str, list[Block]], artefacts: Collection[str]) -> Iterator[Output]:
    """The tables that the artefacts write, less the empty ones."""
    for name in artefacts:
        check_name("artefact", name, (*COMMANDS, "report"))
    writes_all, prints_all = bool({*artefacts} - QUICK), "all" in artefacts
    for study in STUDIES.values():
        own = blocks.get(study.name, [])
        for spec in study.tables:
            is_asked = bool({*artefacts} & {*(spec.commands or (study.name, *study.commands))})
            if not (is_asked or writes_all) or (table := spec.table(own)).frame.empty:
                continue
            if study.name != SWEEP:
                yield Output(table, is_asked or (prints_all and spec.in_report), spec.in_report)
                continue
            # All sweeps share one table, and each has a folder with its own, and its charts.
            yield Output(Table(table.name, table.title, table.frame, table.sections), False, False)
            latest = max((run for block in own for run in block.runs), key=lambda r: r.finished)
            for name in dict.fromkeys(block.series for block in own):
                table = spec.table([block for block in own if block.series == name])
                is_printed = prints_all or (is_asked and name == latest.series)
                yield Output(table, is_printed, True, f"sweeps/{_folder_name(name)}")
    if writes_all and len((claims := claims_table(blocks)).frame):
        yield Output(claims, prints_all or "fair" in artefacts, bool(claims.sections))


def named_charts(
    table: Table, folder: Path, taken: Counter[Path]
) -> Iterator[tuple[Path, str, Figure]]:
    """Each with its path, less the suffix. A name that is taken gets a number."""
    for chart in table.charts:
        stem = folder / "figures" / chart.name
        taken[stem] += 1
        yield Path(f"{stem}_{taken[stem]}") if taken[stem] > 1 else stem, *chart[1:]


def tables_of(runs: Sequence[Run]) -> list[Table]:
    """Every table that the runs fill."""
    return [output.table for output in outputs(gather(runs), ["report"]) if not output.folder]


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
    first: dict[Hashable, Hashable] = {}
    kept = []
    for run in runs:
        terms = _terms(run)
        if all(first.get(place, value) == value for place, value in terms.items()):
            first |= terms
            kept.append(run)
    return kept


def _terms(run: Run) -> dict[Hashable, Hashable]:
    """What must be the same for all runs of a model, and for all of a table."""
    task = run.task
    if run.study == SWEEP:  # A sweep may vary anything on purpose.
        shared = ("task.", "precision", "compile", "tuning", "data_dir", "device", "sweep.name")
        settings = {key: value for key, value in run.settings.items() if key.startswith(shared)}
        return {digest(settings): task.fingerprint}
    model = (run.profile, task.name, task.dataset, task.model)
    own = STUDIES[run.study].terms if run.study in STUDIES else ()
    values = [run.settings.get(key) for key in ("seed", "task.keep", "task.chunk", *own)]
    return {model: task.fingerprint, (model, run.study, run.series): digest(run.samples, values)}


def _folder_name(name: str) -> str:
    """The name itself if any file system can tell it from all others, and otherwise a stand-in."""
    is_plain = re.fullmatch(r"[a-z0-9]([a-z0-9_.+-]{0,78}[a-z0-9])?", name)
    return name if is_plain else f"{slugify(name)}-{digest(name)[:6]}"
