from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from experiments.explain.model import Model
from experiments.explain.texts import decoded, read_words
from hypothesis import given
from hypothesis import strategies as st
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import mupax
from tests.tasks.models.small_models import save_text_classifier


def test_whole_words_are_masked_and_special_tokens_never(explain):
    network, tokenizer = save_text_classifier("small")
    Path("a.txt").write_text("Superb Café, film's\n", "utf-16")
    explain("a.txt", "--model", "hf:small", "--method", "mupax,occlusion", "--target", "glad")

    def confidence(text):
        with torch.no_grad():
            return network(**tokenizer(text, return_tensors="pt")).logits.softmax(1)[0, 1].item()

    words, blanks = ["Superb", "Café", ",", "film's"], ["[MASK]" * n for n in (2, 2, 1, 3)]
    drops = [
        confidence(" ".join(words)) - confidence(" ".join([*words[:i], blanks[i], *words[i + 1 :]]))
        for i in range(4)
    ]
    np.testing.assert_allclose(np.load("explanation_occlusion.npz")["saliency"], drops, atol=1e-5)
    e = mupax.Explanation.load("explanation.npz")
    assert list(e.names) == words == explain.drawn[-1][0].names
    assert e.regions.tolist() == [-1, 0, 0, 1, 1, 2, 3, 3, 3, -1]
    assert np.isclose(np.exp(-e.losses), confidence("[MASK]" * 8), atol=1e-5).any()

    np.save("ids.npy", e.input)
    explain("ids.npy", "--model", "hf:small", "--samples", "8")
    assert mupax.Explanation.load("explanation.npz").names[:2] == ("super", "##b")


def test_a_text_too_long_is_cut_openly(explain):
    save_text_classifier("small")
    Path("a.txt").write_text("the film was dull " * 10)
    said = explain("a.txt", "--model", "hf:small", "--samples", "8")
    assert "only the first 10 of 40 words" in said.err
    assert "10 of 40 words" in explain.drawn[-1][2]
    assert np.load("explanation.npz")["input"][[0, -1]].tolist() == [2, 3]  # [CLS] and [SEP].


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("£5, très déçu du film", "cp1252"),
        ("Этот фильм был просто замечательным", "cp1251"),
        ("この映画はとても素晴らしかったです。もう一度見たいと思います。", "cp932"),
        ("naïve 猫", "utf-8-sig"),
        ("naïve 猫", "utf-32"),
    ],
)
def test_usual_encodings_are_read_and_a_guess_is_announced(tmp_path, capsys, text, encoding):
    (path := tmp_path / "a.txt").write_text(text, encoding)
    assert decoded(path, None) == text
    assert ("--encoding" in capsys.readouterr().err) == encoding.startswith("cp")
    assert decoded(path, encoding) == text


@given(st.text("ab é猫'.,\n", min_size=1).filter(lambda text: any(map(str.isalpha, text))))
def test_a_function_of_strings_gets_the_text_itself_when_all_is_kept(tmp_path_factory, text):
    (path := tmp_path_factory.getbasetemp() / "words.txt").write_text(text, "utf-8")
    words = read_words(path, Model(list, ""), None)
    whole, empty = words.call([words.x, ~words.x])
    assert whole == text.strip() and not any(map(str.isalpha, empty))


def test_a_function_of_strings_is_explained_by_leaving_words_out(explain):
    Path("a.txt").write_text("It isn't good, is it?")
    said = explain("a.txt", model=lambda texts: [9.0 * ("isn't" in t) + len(t) / 99 for t in texts])
    assert "Highest first: isn't |" in said.out


def test_a_row_of_a_table_reaches_a_pipeline_under_its_own_columns(explain):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"size": rng.random(40), "town": ["Köln", "Ulm", "Ulm", "Ulm"] * 10})
    labels = np.where(table.town == "Köln", "late", "early")
    columns = make_column_transformer((OneHotEncoder(), ["town"]), remainder="passthrough")
    model = make_pipeline(columns, LogisticRegression()).fit(table, labels)
    table.assign(label=labels).to_csv("t.csv", sep=";", decimal=",", encoding="cp1252")

    said = explain("t.csv", "--row", "4", "--method", "mupax,occlusion", model=model)
    row = table.iloc[[4]]
    rows = pd.concat([row, row.assign(size=table["size"].mean()), row.assign(town="Ulm")])
    whole, *masked = model.predict_proba(rows)[:, 1]
    assert said.out.startswith(f"t.csv: late (confidence {whole:.2f})")
    drops = np.load("explanation_occlusion.npz")["saliency"]
    np.testing.assert_allclose(drops, whole - masked, atol=1e-6)
    assert mupax.Explanation.load("explanation.npz").scores.argmax() == 1

    assert "from 0 to 39" in explain("t.csv", "--row", "40", model=model, status=2).err
    row.to_csv("one.csv")
    assert "has one row" in explain("one.csv", model=model, status=2).err
