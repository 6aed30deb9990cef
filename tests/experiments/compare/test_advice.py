import pytest

from experiments.compare.advice import advice


def rows(**stars):
    """A, B and C are methods, in falling order, and Z is a control."""
    return [
        {"label": label, "role": "control" if label == "Z" else "rival", "measure": measure}
        | {"value": -place}
        | ({"among_best": label in starred} if starred else {})
        for measure, starred in stars.items()
        for place, label in enumerate("ABCZ")
    ]


def faithful(zero, road, **more):
    return rows(faithfulness_zero=zero, faithfulness_road=road, **more)


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (faithful("AB", "BC"), ["Use B:"]),
        (faithful("AB", "AB"), ["Use A:", "B may"]),
        (faithful("AB", "AB", overlap="B"), ["Use B:", "A may"]),
        (faithful("A", "A", overlap="C"), ["Use A:"]),
        (faithful("AZ", "C"), ["Use C:", "zero fill, no method beats"]),
        (faithful("A", "BC"), ["A in faithfulness under the zero", "B in faithfulness under ROAD"]),
        (faithful("AZ", "Z", overlap="A"), ["No method beats", "fair.passes=1024", "60 different"]),
        (faithful("", ""), ["too few"]),
        (rows(overlap="C"), ["Use C:", "outlines"]),
        (rows(seconds=""), ["fair.measures"]),
    ],
)
def test_the_advice_follows_the_stars(table, said):
    sentence = advice(table, files=30, passes=256)
    assert all(words in sentence for words in said), sentence
