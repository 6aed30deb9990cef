import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mupax import InputError
from tasks.data.formats.table import read_table

PLAIN = "age,income,crp,plan\n58,8836,25.9,None\n71,2853,18.7,NA\n50,5349,2.7,Köln\n"
EXPECTED = pd.DataFrame(
    {
        "age": [58, 71, 50],
        "income": [8836, 2853, 5349],
        "crp": [25.9, 18.7, 2.7],
        "plan": ["None", "NA", "Köln"],
    }
)
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(text, *args, saved_as="utf-8", **options):
        (tmp_path / "t.csv").write_text(text, saved_as)
        return read_table(tmp_path / "t.csv", *args, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "Patients 2024,,,\n\n" + PLAIN,
        "Patients, 2024\nWard 3, north\n" + GERMAN,
        "sep=;\n" + GERMAN,
        PLAIN.replace(",", ", "),
        PLAIN.replace("\n", ",\n"),
        PLAIN.replace("\n", "\n,,,\n"),
        PLAIN.replace("\n", "\n-,-,,\n", 1),
        PLAIN.replace(",", "  "),
        "\n" + GERMAN.replace(";", "\t"),
        GERMAN.replace("8836", "8.836").replace("2853", "2.853").replace("5349", "5.349"),
        PLAIN.replace("8836", '"8,836"'),
        EXPECTED.to_csv(),
    ],
)
@pytest.mark.parametrize("columns", [(), tuple(EXPECTED)])
@pytest.mark.parametrize("saved_as", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_table_as_people_save_it_is_the_plain_one(read, text, columns, saved_as):
    pd.testing.assert_frame_equal(
        read(text, columns, saved_as=saved_as), EXPECTED, check_dtype=False
    )


def test_the_models_columns_are_found_in_any_case_and_order(read):
    pd.testing.assert_frame_equal(
        read(PLAIN.replace("crp", "CRP"), ["crp", "age"]), EXPECTED[["crp", "age"]]
    )


def test_an_error_or_a_gap_in_another_row_is_missing(read):
    table = read(PLAIN.replace("2853", "#DIV/0!").replace("2.7", "n/a"), exact_row=0)
    assert (table.income.mean(), table.crp.mean()) == pytest.approx((7092.5, 22.3))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN.partition("\n")[2], "line 1 holds numbers; it must be a header"),
        (PLAIN.replace(",plan", ""), "line 2 has more cells than the header"),
        (PLAIN + "1,2\n", "line 5 has fewer cells"),
        (PLAIN.replace("8836", "#DIV/0!"), "income: line 2 has '#DIV/0!'"),
        (PLAIN.replace("2853", "28S3"), "income: line 3 has '28S3'"),
        (PLAIN.replace("crp", "age"), "more than one column age"),
        ("age;income\n58;8.836\n71;2.853\n", "income: 8.836 is ambiguous"),
        ("a;b\n1,5;2\n2.5;3\n", "a: 1,5 is ambiguous"),
        ("age,income\n", "a row below it"),
        ("\n\n", "is empty"),
    ],
)
def test_what_could_be_misread_is_named(read, text, cause):
    with pytest.raises(InputError, match=rf"t\.csv: .*{cause}"):
        read(text, exact_row=0)


@given(
    st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 2), min_size=1, max_size=5),
    st.sampled_from([",.", ";,", ";.", "\t,", "\t.", "|."]),
)
def test_what_pandas_writes_is_read_back(tmp_path_factory, rows, marks):
    table = pd.DataFrame([(0.5, 1.5), *rows], columns=["a", "b"])
    table.to_csv(path := tmp_path_factory.getbasetemp() / "t.csv", sep=marks[0], decimal=marks[1])
    pd.testing.assert_frame_equal(read_table(path), table)
