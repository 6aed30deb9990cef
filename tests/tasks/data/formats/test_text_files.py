import json

import numpy as np
import pytest

from mupax import InputError
from tasks.data.formats.group_index import read_group_index
from tasks.data.formats.landmarks import read_cephadoadu_points, read_isbi_points
from tasks.data.formats.text import read_text
from tests.tasks.data.files import POINTS, annotation

ENTRIES = annotation(POINTS[:10])
ISBI = [f"{x},{y}" for x, y in POINTS]
CLASSES = {"a/é 1.nii": "a", "a/2.nii": "a", "b/2.nii": "b"}


@pytest.fixture(params=["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def save(request, tmp_path):
    def save(text):
        (tmp_path / "typed.txt").write_text(text, encoding=request.param, newline="\r\n")
        return tmp_path / "typed.txt"

    return save


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(ENTRIES),
        json.dumps(ENTRIES[::-1], indent=2),
        json.dumps(sorted(ENTRIES, key=lambda entry: entry["type"])),
        str([entry | {"seen": True, "note": None} for entry in ENTRIES]) + "\nchecked twice",
        json.dumps(ENTRIES) + "\n" + json.dumps(annotation([(9, 9)])),
        json.dumps(ENTRIES[:1] + annotation([(9, 9)]) + ENTRIES[1:]),
        json.dumps([entry | {"data": [*entry["data"], {"x": 9, "y": 9}]} for entry in ENTRIES]),
        json.dumps([{"type": "11", "data": "ruler"}, *ENTRIES, {"type": "ruler"}]),
    ],
    ids=["plain", "indented", "10 before 2", "Python", "two lines", "repeat", "points", "others"],
)
def test_cephadoadu_points_come_in_numeric_order(save, text):
    np.testing.assert_array_equal(read_cephadoadu_points(save(text)), POINTS[:10])


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        (ENTRIES[:5] + ENTRIES[6:], r"lacks landmark 6 \(Porion\)"),
        ([{"type": "1", "data": []}, *ENTRIES[1:]], "lacks landmark 1"),
        ([{"type": "1", "data": [{"x": None, "y": 1}]}], "entry 1 is not like"),
        (annotation([(1, 1), (np.nan, 1)]), "entry 2 is not like"),
        ({}, "not a list"),
    ],
)
def test_bad_cephadoadu_annotation_names_the_cause(tmp_path, entries, cause):
    (tmp_path / "7.txt").write_text(json.dumps(entries))
    with pytest.raises(InputError, match=rf"7\.txt.*{cause}"):
        read_cephadoadu_points(tmp_path / "7.txt")


def test_isbi_points_are_those_of_table_2(save):
    path = save("\n".join(f"  {line} " for line in [*ISBI, "", "3", "1"]))
    expected = [POINTS[number - 1] for number in (5, 18, 12, 3, 4, 11, 15, 16)]
    np.testing.assert_array_equal(read_isbi_points(path), expected)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (ISBI[1:], "has 18 landmarks"),
        (["1,1", *ISBI], "has 20 landmarks"),
        ([*ISBI[1:], "3", "1"], "line 19 should be landmark 19"),
        (["1,5,2,5", *ISBI[1:]], "line 1 should be"),
        (["1,234;25", *ISBI[1:]], "line 1 should be"),
        (["n/a", *ISBI[1:]], "has 18 landmarks"),
    ],
)
def test_isbi_points_never_shift_silently(tmp_path, lines, cause):
    (tmp_path / "7.txt").write_text("\n".join(lines))
    with pytest.raises(InputError, match=rf"7\.txt.*{cause}"):
        read_isbi_points(tmp_path / "7.txt")


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_index_as_a_spreadsheet_saves_it(save, delimiter):
    text = 'My scans,\n\nGroup, File\np1,E\u0301 1.nii\n,\n p1 ,a\\2.nii\n"p2",./b/2.nii\n'
    groups = read_group_index(save(text.replace(",", delimiter)), CLASSES)
    assert groups == {"a/é 1.nii": "p1", "a/2.nii": "p1", "b/2.nii": "p2"}


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("2.nii,a,p", "line 2.*could be a/2.nii or b/2.nii"),
        ("a/2.nii,a,", "line 2.*no group"),
        ("a/2.nii,b,p", "line 2.*unlike its folder"),
        ("a/2.nii,a,Doe, J", "line 2.*more cells"),
        ("a/2.nii,a,p\na/2.nii,a,q", "line 3.*both 'p' and 'q'"),
        ("a/2.nii,B,p", "line 2.*unlike its folder"),
    ],
)
def test_doubtful_index_names_the_line(tmp_path, rows, cause):
    (tmp_path / "index.csv").write_text(f"file,label,group\n{rows}", encoding="cp1252")
    with pytest.raises(InputError, match=rf"index\.csv.*{cause}"):
        read_group_index(tmp_path / "index.csv", CLASSES)


@pytest.mark.parametrize("form", ["{},5;{},25", "{},5\t{},25", '"{},5","{},25"', "{}.5|{}.25"])
def test_isbi_points_with_a_header_and_decimal_commas(tmp_path, form):
    lines = ["# Patient 7, Müller", "x;y", *(form.format(*point) for point in POINTS)]
    (tmp_path / "7.txt").write_text("\n".join(lines), encoding="cp1252")
    np.testing.assert_array_equal(read_isbi_points(tmp_path / "7.txt")[0], (10.5, 25.25))


def test_cephadoadu_keys_in_any_case(save):
    points = read_cephadoadu_points(save(json.dumps(ENTRIES).upper()))
    np.testing.assert_array_equal(points, POINTS[:10])


def test_one_patient_in_any_case_or_unicode_form(save):
    rows = ["A/É 1.NII,A,ZOË  7", "a/2.nii,a,Zoe\u0308 7", "B/2.nii,B,Zoë 7"]
    groups = read_group_index(save("\n".join(["FILE,Label,GROUP", *rows])), CLASSES)
    assert groups == dict.fromkeys(CLASSES, "Zoë 7")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("café", "cp1252"),
        ("café", "mac_roman"),
        ("łódź", "cp1250"),
        ("опухоль", "cp1251"),
        ("腫瘍の表", "cp932"),
        ("良性", "gbk"),
        ("양성", "cp949"),
        ("良性", "utf-16"),
    ],
)
def test_the_file_names_tell_an_indexs_code_page(tmp_path, name, encoding):
    text = f"{name}\nfile;group\n{name}\\1.png;{name} 7\n"
    (tmp_path / "index.csv").write_text(text, encoding=encoding)
    groups = read_group_index(tmp_path / "index.csv", {f"{name}/1.png": name})
    assert groups == {f"{name}/1.png": f"{name} 7"}


def test_a_stray_byte_does_not_turn_utf_8_into_a_code_page(tmp_path):
    (tmp_path / "index.csv").write_bytes("file,group\na/é 1.nii,p\na/2.nii,p".encode() + b"\xff")
    with pytest.raises(InputError, match="line 3 is not UTF-8"):
        read_group_index(tmp_path / "index.csv", CLASSES)


def test_free_text_in_a_code_page_is_not_guessed_at(tmp_path):
    (tmp_path / "a.txt").write_text("one\n" + "опухоль", encoding="cp1251")
    with pytest.raises(InputError, match=r"a\.txt: line 2 is not UTF-8"):
        read_text(tmp_path / "a.txt")


def test_an_annotation_is_never_run_as_code(tmp_path):
    (tmp_path / "7.txt").write_text(f"[open({str(tmp_path / 'made')!r}, 'w')]")
    with pytest.raises(InputError, match=r"7\.txt: cannot be read as a list of landmarks"):
        read_cephadoadu_points(tmp_path / "7.txt")
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize("text", ["price €\n1", "temp °C,µg\n1,2", "It\u2019s naïve"])
def test_short_western_text_is_read_as_it_was_saved(tmp_path, text, capsys):
    (tmp_path / "a.txt").write_text(text, encoding="cp1252")
    assert read_text(tmp_path / "a.txt") == text
    assert "read as cp1252" in capsys.readouterr().err
