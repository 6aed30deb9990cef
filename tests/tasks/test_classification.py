import json
import math
from collections import Counter

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from mupax.errors import InputError
from tasks.classification import Classification
from tests.tasks.toy_data import dataset, sample


def classification(classes=3, labels=()):
    return Classification(dataset("abcdefghij"[:classes], (1, 4, 4), [sample(y) for y in labels]))


def test_confidence_is_the_probability_and_score_the_logit():
    logits = torch.tensor([[1.0, 2.0, 5.0], [6.0, 3.0, 1.0]]).log()
    task = classification()
    assert task.confidence(logits, 1).tolist() == pytest.approx([0.25, 0.3])
    assert task.score(logits, 1).tolist() == pytest.approx([math.log(2), math.log(3)])
    assert task.predict(logits).tolist() == [2, 0]


def test_true_and_predicted_targets_are_plain_integers():
    task, one = classification(), sample(np.int64(1))
    found = [task.targets(kind, one, np.int64(2)) for kind in ("true", "predicted")]
    assert json.dumps(found) == "[[1], [2]]"


@given(st.text(), st.integers(2, 10), st.integers(0, 9))
def test_a_wrong_target_is_another_class_whatever_was_predicted(name, classes, label):
    task, one = classification(classes), sample(label % classes, name)
    (wrong,) = task.targets("wrong", one, np.int64(0))
    assert wrong in set(range(classes)) - {one.label}
    assert task.targets("wrong", one, np.int64(1)) == [wrong]


def test_wrong_targets_are_spread_over_the_other_classes():
    task = classification(4)
    counts = Counter(task.targets("wrong", sample(1, str(i)), 0)[0] for i in range(600))
    assert sorted(counts) == [0, 2, 3]
    assert min(counts.values()) > 160


def test_outcome():
    outcome = classification().outcome(sample(0), 1, np.int64(1), np.int64(0))
    assert json.loads(json.dumps(outcome)) == {
        "correct": False,
        "hit": True,
        "agrees": False,
        "unmasked_hit": False,
        "label": 0,
        "aim": 1,
        "prediction": 1,
        "unmasked": 0,
    }


def test_quality_on_unbalanced_classes():
    samples = [sample(label) for label in (0, 0, 0, 0, 1)]
    assert classification(2).quality(samples, np.array([0, 0, 0, 1, 1])) == pytest.approx(
        {"accuracy": 0.8, "balanced_accuracy": 0.875, "macro_f1": (6 / 7 + 2 / 3) / 2}
    )


def test_a_rare_class_counts_as_much_as_a_common_one_in_training():
    labels = [0] * 9 + [1]
    logits = torch.tensor([[0.8, 0.2]] * 10).log()
    loss = classification(2, labels).training_loss(logits, torch.tensor(labels))
    assert float(loss) == pytest.approx(-(math.log(0.8) + math.log(0.2)) / 2)


def test_bad_input_is_named():
    with pytest.raises(InputError, match="two classes"):
        classification(1)
    with pytest.raises(InputError, match="'best'"):
        classification().targets("best", sample(0), np.int64(0))
