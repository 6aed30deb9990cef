"""`mupax tune`: choose the rivals' settings for one kind of input, by conf/tuning.yaml's rule."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import pandas as pd
import yaml

from experiments.config.compose import Composer
from experiments.config.job import Job
from experiments.config.planner import Planner
from experiments.config.schema import check_name
from experiments.evaluation.runner import Runner
from experiments.studies import check, comparison
from experiments.studies.comparison_tables import values
from experiments.studies.study import job_of, some_job, suited
from mupax.errors import InputError
from mupax.files import write_text
from tasks.progress import notify

Settings = dict[str, Any]


def tune(arguments: Namespace) -> int:
    composer, kind = Composer(), arguments.kind
    rule = composer.file("tuning")
    check_name("kind", kind, rule["tasks"])
    terms = ["profile=laptop", f"limit={rule['samples']}", *arguments.overrides, "tuning=true"]
    plan = Planner(composer, [*terms, "fair.measures=[localisation,faithfulness]"], "comparison")
    tasks = plan.names("task") if plan.chosen["task"] else rule["tasks"][kind]
    methods = plan.names("method") if plan.chosen["method"] else [*rule["methods"]]
    for method in methods:
        check_name("method in tuning.yaml:", method, rule["methods"])
    served = suited(plan, (_job(plan, tasks[0], method, {}) for method in methods))
    choices = {
        name: {key: rule.get(kind, {}).get(key, own) for key, own in rule["methods"][name].items()}
        for name in (job.method_info.name for job in served)
    }
    chosen, scores = _search(plan, tasks, choices, rule["measures"])
    stem = some_job(plan, tasks[0]).task.out_dir / "tuned" / kind
    heading = f"# Written by `mupax tune {kind}`. {kind}.csv has the score of all that it tried.\n"
    write_text(stem.with_suffix(".yaml"), heading + yaml.safe_dump(chosen, sort_keys=False))
    write_text(stem.with_suffix(".csv"), scores.round(4).to_csv(index=False, lineterminator="\n"))
    notify("\n".join([*sorted(plan.notices), f"Written to {stem}.yaml and .csv"]))
    return 0


def _search(
    plan: Planner, tasks: Sequence[str], choices: dict[str, Settings], measures: Sequence[str]
) -> tuple[dict[str, Settings], pd.DataFrame]:
    """All methods take each step together, so that a task is loaded once for it."""
    chosen = {name: {key: own[key][0] for key in own} for name, own in choices.items()}
    steps = []
    for step in range(max(map(len, choices.values()))):
        candidates = [
            (name, chosen[name] | {key: value})
            for name, own in choices.items()
            for key in [*own][step : step + 1]
            for value in own[key]
        ]
        by_task = pd.DataFrame(
            {task: [_score(_job(plan, task, *c), measures) for c in candidates] for task in tasks}
        )
        tried = by_task.assign(score=by_task.mean(axis=1))
        tried.insert(0, "method", [name for name, _ in candidates])
        tried.insert(1, "settings", [" ".join(comparison.as_overrides(c)) for _, c in candidates])
        chosen |= dict(candidates[best] for best in tried.groupby("method")["score"].idxmax())
        steps.append(tried)
    return chosen, pd.concat(steps).drop_duplicates().sort_values("method", kind="stable")


def _job(plan: Planner, task: str, method: str, settings: Settings) -> Job:
    budget = comparison.budget(plan, task, method, some_job(plan, task).fair.passes)
    return job_of(plan, "comparison", task, method, *budget, *comparison.as_overrides(settings))


def _score(job: Job, measures: Sequence[str]) -> float:
    check(job)
    run, failures = Runner(job, comparison.measures, "tuning").run()
    if failures:
        raise InputError(failures[0])
    return float(values(run).groupby("measure")["value"].mean().filter(measures).mean())
