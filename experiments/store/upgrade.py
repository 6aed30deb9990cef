"""Runs of format 1, read as today's. No other code knows what earlier releases stored.

Their studies `truth`, `fair`, `budget` and `timing` all become the comparison. They also judged
each map averaged over the task's chunks, and those figures get the ending `_pooled`.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any

from experiments.config.job import MethodInfo
from experiments.store.runs import SWEEP, Record, Records, Run, by_group

_CHECKS: dict[str, str] = {"localisation": "overlap", "localisation_chance": "chance"}
_CONVERGENCE = {"enumerated": "exact limit", "convergence": "another seed"}
_ABOUT_A_SAMPLE = ("sample", "group", "training_seed", "part")


def upgraded(content: dict[str, Any]) -> list[Run]:
    """The runs that a stored one amounts to."""
    run = Run.from_dict(content)
    if "series" in content:
        return [run]
    task = replace(run.task, trained_with_masks=run.task.model.endswith(", trained with masks"))
    run = replace(run, task=task, records=_records(run), provenance=_provenance(run))
    run = replace(run, method=_named(run.method))
    if run.study == SWEEP:
        return [replace(run, series=run.settings.get("sweep.name", "unnamed"))]
    if run.study == "timing":
        return _timed_methods(run)
    if run.study not in ("truth", "fair", "budget"):
        return [run]

    budget = "MuPAX's passes" if run.study == "budget" else "own budgets"
    what = "true regions" if run.study == "truth" else f"{run.settings['fair.steps']} even steps"
    apart: Records = {k: run.records.pop(k) for k in ("convergence", "repeat") if k in run.records}
    runs = [replace(run, study="comparison", series=f"{budget}, {what}")]
    if apart:
        runs.append(replace(run, study="convergence", records=apart, failures={}))
    return runs


def owner_of_map(facts: dict[str, Any]) -> str:
    """Release 0.1.0 stored only the method."""
    return facts.get("owner", facts["method"])


def _records(run: Run) -> Records:
    records: Records = defaultdict(list)
    for table, rows in run.records.items():
        for row in rows:
            for name, record in _record(table, dict(row), run):
                records[name].append(record)
    return by_group(records)


def _record(table: str, row: Record, run: Run) -> list[tuple[str, Record]]:
    """Today's records for an old one, each with the name of its table."""
    ending = "_pooled" if row.pop("resolution", None) == "pooled" else ""

    def values(found: dict[str, float | None]) -> list[tuple[str, Record]]:
        about = {key: row[key] for key in _ABOUT_A_SAMPLE if key in row}
        return [
            ("values", about | {"measure": name + ending, "value": value})
            for name, value in found.items()
            if value is not None and not (ending and name == "chance")
        ]

    match table:
        case "checks":
            return values({_CHECKS.get(row["metric"]) or row["metric"]: row["value"]})
        case "truth" if row["measure"] == "overlap":
            shaded = {f"overlap_{row['shade']}": row["value"]} if "shade" in row else {}
            return values({"overlap": row["value"], "chance": row["chance"]} | shaded)
        case "truth":
            return values({row["measure"]: row["value"]})
        case "oracle":  # Unless it is pooled, the true region scores 1.
            return values({f"best_{row['measure']}": row["value"]}) if ending else []
        case "curves":
            steps = len(row["values"]) - 1
            shares = [step / steps for step in range(steps + 1)]
            return [(table, row | {"fill": row["fill"] + ending, "shares": shares})]
        case "equal":
            mask = f"{row['target']} target{ending.replace('_', ', ')}"
            return [("kept", row | {"mask": mask, "keep": run.task.keep})]
        case "kept_curve":
            return [("kept", row | {"mask": f"insertion curve{ending.replace('_', ', ')}"})]
        case "cost" if run.study == "fair" and row["target"] != "predicted":
            return values({f"seconds_{row['target']}_target": row["seconds"]})
        case "enumerated" | "convergence":
            return [("convergence", row | {"against": _CONVERGENCE[table]})]
        case "leak":
            return [(table, row | {"test": row["test"] + ending})]
        case "masks":
            return [(table, row | {"test": "mask_only" + ending})]
    return [(table, row)]


def _timed_methods(run: Run) -> list[Run]:
    """One run held every method's turns, and its own method's twice."""
    costs = defaultdict(list)
    for turn in run.records.get("turns", []):
        if not turn["again"]:
            costs[_named(MethodInfo(turn["method"], turn["label"], turn["role"]))].append(turn)
    settings = {key: value for key, value in run.settings.items() if not key.startswith("method.")}
    run = replace(run, study="comparison", series="own budgets, timed in turn", settings=settings)
    failures: dict[str, dict[str, str]] = defaultdict(dict)
    for sample, causes in run.failures.items():  # As "LIME: cause; SHAP: cause".
        for label, _, cause in (part.partition(": ") for part in causes.split("; ")):
            failures[label][sample] = cause
    return [
        replace(run, method=method, records={"cost": turns}, failures=failures[method.label])
        for method, turns in costs.items()
    ]


def _named(method: MethodInfo) -> MethodInfo:
    """Today's default is another method."""
    return replace(method, label="MuPAX, coarse grid") if method.name == "mupax_default" else method


def _provenance(run: Run) -> dict[str, Any]:
    """Release 0.1.0 hashed the data's files and not their arrays, and named no owner of maps."""
    data = {"digest_of": "files"} | run.provenance.get("data", {})
    return {"maps": run.settings.get("method._target_")} | run.provenance | {"data": data}
