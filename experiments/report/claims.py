"""The paper's seven claims, each with a rule that turns evidence into a verdict."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from experiments.analysis.blocks import Block
from experiments.analysis.cells import MISSING, Row, interval, p_value, text
from experiments.analysis.intervals import ALPHA, Estimate
from experiments.analysis.statistics import (
    Difference,
    compare,
    corrected,
    count,
    headline,
    headline_statistic,
    mean,
    mean_of,
)
from experiments.analysis.table import Section, Table, in_columns, listed
from experiments.store.runs import Run, TaskInfo
from experiments.studies import ablation
from experiments.studies.paper_results import RESULTS, paper_result

FAILS, UNDECIDED, HOLDS, UNTESTED = "does not hold", "undecided", "holds", "not tested"
BASELINES = ("lime", "gradcam", "shap", "ig")
SAME_MAP, SLOPES, RUNTIME_MARGIN, TREND = 1e-6, (-0.6, -0.4), 1.1, 0.05


class Evidence(NamedTuple):
    """One part of a claim, with a verdict of its own. By default, a part that was not run."""

    name: str
    verdict: str = UNDECIDED
    estimate: Estimate = Estimate()
    n: int = 0
    p: float = math.nan


# Each study's blocks on one model, and each way to read a claim with its evidence.
Studies = Mapping[str, Sequence[Block]]
Readings = Iterator[tuple[str, list[Evidence]]]


def beats_whole_input(task: TaskInfo, studies: Studies) -> Readings:
    if task.kind == "classification":
        yield from _against(["full"], task, studies)


def lowers_landmark_error(task: TaskInfo, studies: Studies) -> Readings:
    if task.kind == "landmarks":
        yield from _against(["full"], task, studies)


def beats_baselines(task: TaskInfo, studies: Studies) -> Readings:
    yield from _against(BASELINES, task, studies)


def deterministic(task: TaskInfo, studies: Studies) -> Readings:
    for run in _mupax_runs(studies["convergence"], "repeat"):
        for column, reading in (("same_seed", "same seed"), ("other_seed", "another seed")):
            moves = run.table("repeat")[column]
            verdict = HOLDS if moves.max() <= SAME_MAP else FAILS
            yield reading, [Evidence("Largest change", verdict, Estimate(moves.max()), len(moves))]


def converges(task: TaskInfo, studies: Studies) -> Readings:
    for run in _mupax_runs(studies["convergence"], "convergence"):
        errors = run.table("convergence", against="exact limit").query("error > 0")
        fits = pd.DataFrame(
            {"sample": sample, "group": group}
            | {"slope": np.polyfit(np.log(own["masks"]), np.log(own["error"]), 1)[0]}
            for (sample, group), own in errors.groupby(["sample", "group"])
            if len(own) > 1
        )
        slope = mean(fits, "slope")
        is_inside = SLOPES[0] <= slope.low and slope.high <= SLOPES[1]
        is_outside = slope.high < SLOPES[0] or slope.low > SLOPES[1]
        yield "", [Evidence("Slope", _verdict(is_inside, is_outside), slope, count(fits))]


def runtime_order(task: TaskInfo, studies: Studies) -> Readings:
    papers = {name: paper_result(task.name, name) for name in ("mupax", *BASELINES)}
    seconds = {k: (v["runtime_mean"], v["runtime_sd"]) for k, v in papers.items() if v}
    pairs = [
        (fast, slow)
        for fast, slow in combinations(sorted(seconds, key=seconds.__getitem__), 2)
        if sum(seconds[fast]) < seconds[slow][0] - seconds[slow][1]
    ]
    timed = [b for b in studies["comparison"] if b.series.startswith("own budgets, timed")]
    if not timed:
        return
    block = max(timed, key=lambda block: block.runs[0].finished)
    evidence = []
    for fast, slow in pairs:
        runs = block.run(slow), block.run(fast)
        costs = [run.table("cost") for run in runs if run and run.records.get("cost")]
        logs = [cost.assign(seconds=np.log(cost["seconds"])) for cost in costs]
        if len(logs) < 2:
            evidence.append(Evidence(f"Seconds, {slow} over {fast}"))
            continue
        gap = compare(logs[0], logs[1], mean_of("seconds"), ALPHA / len(pairs))
        ratio = Estimate(*np.exp(gap.estimate))
        verdict = _verdict(ratio.low > RUNTIME_MARGIN, ratio.high < 1 / RUNTIME_MARGIN)
        evidence.append(Evidence(f"Seconds, {slow} over {fast}", verdict, ratio, gap.n))
    yield "", evidence


def ablation_trends(task: TaskInfo, studies: Studies) -> Readings:
    falls = {
        item: change
        for _, method, item in RESULTS.index
        if item != "overall"
        and (change := ablation.paper_change(task.name, method, item))
        and change <= -TREND
    }
    for block in studies["ablation"] if task.name == ablation.PAPERS_TASK else ():
        runs = [run for run in block.runs if run.experiment in falls]
        evidence = _tested({run.experiment: ablation.change(block, run) for run in runs}, sign=-1)
        for index, run in enumerate(runs):
            wide = ablation.change(block, run, ALPHA / len(falls)).estimate
            if evidence[index].verdict == UNDECIDED and wide.low > falls[run.experiment] / 2:
                evidence[index] = evidence[index]._replace(verdict=FAILS)
        yield "", [*evidence, *map(Evidence, sorted(falls.keys() - {e.name for e in evidence}))]


def _against(rivals: Sequence[str], task: TaskInfo, studies: Studies) -> Readings:
    """MuPAX's masks against others: the paper's for the true target, and the comparison's."""
    needed = [name for name in rivals if paper_result(task.name, name)] or rivals
    for block in (*studies["paper"], *studies["comparison"]):
        mupax = _outcomes(block.run("mupax"))
        gaps, missing = {}, []
        for name in rivals if len(mupax) else ():
            run = block.run(name)
            if run and len(theirs := _outcomes(run)):
                theirs = theirs.merge(mupax[["sample", "part"]])
                title = f"{headline(task).replace('_', ' ')}, MuPAX less {run.method.label}"
                gaps[title] = compare(mupax, theirs, headline_statistic(task))
            elif name in needed:
                missing.append(Evidence(name))
        missing += [
            Evidence(f"{run.method.label}, on {len(run.failures)} samples")
            for run in block.runs
            if run.failures and run.method.name in ("mupax", *rivals)
        ]
        reading = f"predicted target, {block.series}" if block.series else "paper's protocol"
        yield reading, _tested(gaps, sign=-1 if task.kind == "landmarks" else 1) + missing


def _outcomes(run: Run | None) -> pd.DataFrame:
    if run is None:
        return pd.DataFrame()
    if "masked" in run.records:
        return run.table("masked", target="true")
    return run.table("kept", mask="predicted target")


def _tested(gaps: Mapping[str, Difference], sign: int) -> list[Evidence]:
    """Of differences whose sign the paper predicts."""
    evidence = []
    for name, gap in zip(gaps, corrected([*gaps.values()]), strict=True):
        lead = sign * gap.estimate.value if gap.p < ALPHA else 0
        evidence.append(Evidence(name, _verdict(lead > 0, lead < 0), gap.estimate, gap.n, gap.p))
    return evidence


def _verdict(holds: bool, fails: bool) -> str:
    return HOLDS if holds else FAILS if fails else UNDECIDED


def _mupax_runs(blocks: Sequence[Block], table: str) -> list[Run]:
    return [run for block in blocks if (run := block.run("mupax")) and table in run.records]


_TEST = "a paired permutation test over groups, at 5% after Holm's correction"
CLAIMS: dict[Callable[[TaskInfo, Studies], Readings], tuple[str, str]] = {
    beats_whole_input: (
        "MuPAX's mask beats the whole input",
        f"Holds if macro F1 is higher under the mask, by {_TEST}; does not if it is lower.",
    ),
    lowers_landmark_error: (
        "MuPAX's mask lowers landmark error",
        f"Holds if the mean error is lower under the masks, by {_TEST}; does not if it is higher.",
    ),
    beats_baselines: (
        "MuPAX beats every baseline",
        f"Holds if it beats LIME, Grad-CAM, SHAP and Integrated Gradients, by {_TEST}; does not if "
        "any beats it. Those that the paper has for the task must have run.",
    ),
    deterministic: (
        "MuPAX is deterministic",
        f"Holds if explaining again changes no map by more than {SAME_MAP:g} of its range.",
    ),
    converges: (
        "MuPAX converges as 1/sqrt(n)",
        "Each sample gives a slope of log error on log masks, against the exact limit. Holds if "
        f"the 95% interval of their mean lies within {[*SLOPES]}; does not if it lies outside.",
    ),
    runtime_order: (
        "Runtimes come in the paper's order",
        "Takes each pair of methods whose mean ± SD do not overlap in the paper, at their own "
        "budgets. Holds if the Bonferroni-corrected interval of every ratio lies beyond "
        f"{RUNTIME_MARGIN:g} in the paper's order; does not if any does so in the other.",
    ),
    ablation_trends: (
        "The ablation's trends recur",
        f"Takes each row that lowers the paper's macro F1 by {TREND} or more. Holds if all lower "
        f"ours, by {_TEST}; does not if any raises it, or if its Bonferroni-corrected interval "
        "rules out even half of the paper's fall.",
    ),
}
_SCOPE = (
    "A verdict speaks of the data and model that were run, not of the paper's own. Undecided means "
    "that these samples cannot tell, and not that there is no difference. Synthetic data can test "
    "only determinism and convergence. The paper's protocol makes each mask for the true answer, "
    "which the mask may give away."
)


def claims_table(blocks: Mapping[str, Sequence[Block]]) -> Table:
    models: dict[tuple[str, ...], dict[str, list[Block]]] = defaultdict(lambda: defaultdict(list))
    for study in ("paper", "ablation", "comparison", "convergence"):
        for block in blocks.get(study, ()):
            models[*block.about().values()][study].append(block)
    rows, sections = [], []
    for studies in models.values():
        first = next(iter(studies.values()))[0]
        if own := [first.about() | row for row in _rows(first.task, studies)]:
            caption = first.caption.removesuffix(f"; {first.series}")
            sections.append(Section(caption, [_LAYOUT(pd.DataFrame(own))]))
            rows += own
    rows += [
        {"claim": claim.__name__, "title": title, "verdict": UNTESTED, "n": 0, "rule": rule}
        for claim, (title, rule) in CLAIMS.items()
        if models and all(row["claim"] != claim.__name__ for row in rows)
    ]
    leading = ("claim", "task", "dataset", "model", "reading", "verdict", "ours", "n")
    notes = [_SCOPE, "claims.csv has each claim's rule, and all of its evidence."]
    return Table("claims", "The paper's claims", in_columns(rows, leading), sections, notes)


def _rows(task: TaskInfo, studies: Studies) -> Iterator[Row]:
    for claim, (title, rule) in CLAIMS.items():
        can_be_tested = task.origin != "synthetic" or claim in (deterministic, converges)
        for reading, evidence in claim(task, studies):
            if not any(part.n for part in evidence):
                continue
            weakest = min(evidence, key=lambda part: (FAILS, UNDECIDED, HOLDS).index(part.verdict))
            yield {
                **{"claim": claim.__name__, "title": title, "reading": reading},
                "verdict": weakest.verdict if can_be_tested else UNTESTED,
                **{"ours": _in_words(weakest), "n": weakest.n, "p_holm": weakest.p},
                **weakest.estimate.columns("estimate"),
                "evidence": "; ".join(map(_in_words, evidence)),
                "rule": rule,
            }


def _in_words(part: Evidence) -> str:
    row = part.estimate.columns("figure") | {"p": part.p}
    test = "" if math.isnan(part.p) else f", p {p_value('p')(row)}"
    return f"{part.name}: {interval('figure')(row) if part.n else 'not run'}{test}"


_ABOUT = {"Claim": text("title"), "Reading": lambda row: row["reading"] or MISSING}
_LAYOUT = listed(_ABOUT | {"Verdict": text("verdict"), "Weakest evidence": text("ours")})
