"""Which method to trust: one map for each sample and method, and every measure from that map."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

from experiments.config.component import built_method
from experiments.config.job import Job, TaskConfig
from experiments.config.planner import Planner
from experiments.config.schema import check_name
from experiments.evaluation import measures as of_map
from experiments.evaluation.trial import Measure, Trial
from experiments.store.keys import reader_cache
from experiments.studies import comparison_tables, paper_results
from experiments.studies.marker_check import MARKER_CHECK, marker_check
from experiments.studies.study import Study, job_of, some_job, with_controls, with_data
from mupax.errors import InputError
from mupax.settings import PILOT
from tasks.data.errors import MissingDataError

HEADLINE = ("localisation", "faithfulness", "stability")
EVERYTHING = (*HEADLINE, "agreement", "randomisation", "input_correlation")
# What each command measures, besides passes and seconds.
CHOICES: dict[str, Sequence[str]] = {
    "comparison": HEADLINE,
    "leaderboard": HEADLINE,
    "truth": ["localisation"],
    "faithfulness": ["faithfulness"],
    "fair": EVERYTHING,
    "timing": [],
    "all": EVERYTHING,
}
FILLS = ("zero", "road")
# Other readings of MuPAX's masks, which `comparison` and `leaderboard` run only if asked to.
READINGS = ("mupax_chi", "mupax_regression", "lime_grid")
# Whoever joins the leaderboard must not have to train, and these networks are too large to ship.
# The mosaics give way to those of validation photos.
OFF_THE_LEADERBOARD = ("gtzan", "cats_dogs", "mosmed", "truth/pets", "truth/mosaics")


def jobs(plan: Planner) -> Iterator[Job]:
    command = plan.command
    if command != "timing":
        yield from _jobs(plan, tasks(plan), CHOICES[command], at_equal_passes=True)
    if command in ("timing", "all"):  # As the paper times them.
        yield from _jobs(plan, plan.names("task"), [], at_equal_passes=False)


def measures(trial: Trial) -> list[Measure]:
    """All of them, so that a run also shows what other commands have stored."""
    fair, position = trial.job.fair, trial.position
    if fair.measures == []:
        return [Measure(of_map.fresh_cost)] if position < fair.timed else []
    asked = {*(HEADLINE if fair.measures is None else fair.measures)}
    if position >= fair.subset:  # These need a second map.
        asked -= {"stability", "randomisation"}
    is_exempt = trial.explainer.method.needs_gradients or trial.job.method_info.role == "control"
    most_passes = None if is_exempt else fair.passes
    found = [
        # Before the others, so that a map that cost too much is never judged.
        Measure(of_map.cost, (most_passes,)),
        *(measure._replace(asked=name in asked) for name, measure in named_measures(trial, FILLS)),
    ]
    if position == 0 and hasattr(trial.sample, "removals"):
        # First, so that the check is there even if the method fails.
        found.insert(0, Measure(marker_check, depends_on=trial.job.task.seeds))
    return found


def named_measures(trial: Trial, fills: Sequence[str]) -> Iterator[tuple[str, Measure]]:
    """By their names in `fair.measures`."""
    job = trial.job
    yield "localisation", Measure(of_map.localisation)
    for fill in fills:
        yield "faithfulness", Measure(of_map.curves, (fill, job.fair.steps, job.fair.blur))
    yield "stability", Measure(of_map.stability)
    yield "agreement", Measure(of_map.kept_prediction, (job.keep,))
    yield "randomisation", Measure(of_map.randomisation)
    yield "input_correlation", Measure(of_map.input_correlation)


def series(job: Job) -> str:
    budget = f"{job.fair.passes} passes" if job.fair.passes else "own budgets"
    return f"{budget}, timed afresh" if job.fair.measures == [] else budget


def check(job: Job) -> None:
    for name in job.fair.measures or ():
        check_name("fair.measures", name, EVERYTHING)
    steps = job.fair.steps
    if not isinstance(steps, int) and [0, *steps, 1] != sorted({0, *steps, 1}):
        raise InputError(f"fair.steps must rise, and lie between 0 and 1; got {steps}")


def _jobs(
    plan: Planner, on: Sequence[str], names: Sequence[str], at_equal_passes: bool
) -> Iterator[Job]:
    last, by_user = [], plan.keys_set_by_user
    if "fair.measures" not in by_user:
        last.append(f"fair.measures=[{','.join(names)}]")
    has_own_budget = not at_equal_passes or by_user & {"method.samples", "task.samples"}
    if has_own_budget and "fair.passes" not in by_user:
        last.append("fair.passes=null")
    for task in with_data(plan, on):
        passes = None if "fair.passes=null" in last else some_job(plan, task).fair.passes
        tuned = _tuned(plan, task)
        for method in _methods(plan):
            terms = [*budget(plan, on[0], method, passes), *tuned.get(method, [])] if passes else []
            yield job_of(plan, "comparison", task, method, *last, *terms)


def _methods(plan: Planner) -> list[str]:
    if plan.chosen["method"]:  # One that joins the leaderboard finds the controls there.
        return plan.names("method") if plan.command == "leaderboard" else with_controls(plan)
    left_out = READINGS if plan.command in ("comparison", "leaderboard") else ()
    return [method for method in with_controls(plan) if method not in left_out]


def _tuned(plan: Planner, task: str) -> dict[str, list[str]]:
    """By method, the overrides that `mupax tune` chose for this kind of input, less the user's."""
    job = some_job(plan, task)
    name = job.fair.tuned
    if name == "auto":
        name = "landmarks" if job.task.kind == "landmarks" else job.task.modality
        name = name if name in plan.options("tuned") else None
    if name is None:
        return {}
    check_name("fair.tuned", name, plan.options("tuned"))
    theirs = plan.keys_set_by_user
    theirs = theirs | {"method.chunk"} if "task.chunk" in theirs else theirs
    return {
        method: as_overrides({key: value for key, value in chosen.items() if key not in theirs})
        for method, chosen in plan.file(f"tuned/{name}").items()
    }


def as_overrides(settings: Mapping[str, Any]) -> list[str]:
    return [f"{key}={value}" for key, value in settings.items()]


@cache
def budget(plan: Planner, task: str, method: str, passes: int | None) -> list[str]:
    """The overrides that give these passes to a method, if it only calls the model."""
    if passes is None or plan.role(method) == "control":
        return []
    component = job_of(plan, "comparison", task, method).method
    if "samples" not in component.settings or built_method(component).needs_gradients:
        return []
    has_pilot = component.settings.get("threshold") == PILOT  # Its masks would come on top.
    return [f"method.samples={passes}", *(["method.threshold=null"] if has_pilot else [])]


def tasks(plan: Planner) -> list[str]:
    asked = plan.names("task")
    if plan.command in ("fair", "faithfulness"):
        return asked
    with_truth = [f"truth/{name}" for name in plan.options(f"setup/{plan.profile}/truth")]
    if not plan.chosen["task"]:
        if plan.command != "truth":
            left_out = OFF_THE_LEADERBOARD if plan.command == "leaderboard" else ()
            return [task for task in (*asked, *with_truth) if task not in left_out]
        # The paper's tasks have regions only in generated data. Planted sets stand for them.
        own = [task for task in asked if task not in paper_results.TASKS]
        plan.reason = f"profile={plan.profile} has no setup for a task with true regions"
        return [*with_truth, *(task for task in own if _has_regions(some_job(plan, task).task))]
    for task in asked:
        if task.startswith("truth/") and task not in with_truth and plan.profile == "demo":
            raise InputError(f"task={task} needs real data: pass profile=laptop and data_dir=")
        if plan.command == "truth" and not _has_regions(some_job(plan, task).task):
            raise InputError(
                f"task={task} has no true regions to judge a map by. Choose a task that has, such "
                "as task=truth/planted_images, or give class folders masks with task.data.masks"
            )
    return asked


def _has_regions(task: TaskConfig) -> bool:
    """Our sources know without reading a file; a user's may have to be loaded."""
    source = task.data.build()
    if hasattr(source, "has_regions"):
        return bool(source.has_regions)
    try:
        return any(sample.region for sample in source.load(task.data_dir, reader_cache(task)).test)
    except MissingDataError:  # That is reported later.
        return True


STUDY = Study(
    name="comparison",
    jobs=jobs,
    measures=measures,
    tables=[*comparison_tables.TABLES, MARKER_CHECK],
    commands=("leaderboard", "truth", "faithfulness", "fair", "timing"),
    series=series,
    terms=("fair.steps", "fair.blur"),
    has_references=True,
)
