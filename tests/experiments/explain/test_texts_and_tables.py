from pathlib import Path

import numpy as np
import pandas as pd
import torch
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import mupax
from tests.tasks.models.small_models import save_language_model, save_text_classifier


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
    assert np.isclose(1 / (1 + np.exp(e.losses)), confidence("[MASK]" * 8), atol=1e-5).any()

    np.save("ids.npy", e.input)
    explain("ids.npy", "--model", "hf:small", "--samples", "8")
    assert mupax.Explanation.load("explanation.npz").names[:2] == ("superb", "cafe")


def test_a_text_too_long_is_cut_openly(explain):
    save_text_classifier("small")
    Path("a.txt").write_text("the film was dull " * 10)
    said = explain("a.txt", "--model", "hf:small", "--samples", "8")
    assert "at most 12 tokens, so the rest of the text is left out" in said.err
    assert np.load("explanation.npz")["input"][[0, -1]].tolist() == [2, 3]  # [CLS] and [SEP].


def test_text_that_is_neither_unicode_nor_latin_needs_its_encoding(explain):
    def model(texts):
        return [float(len(text)) for text in texts]

    Path("a.txt").write_text("très déçu du film", "cp1252")
    said = explain("a.txt", model=model)
    assert "read as cp1252" in said.err and "déçu" in said.out
    Path("a.txt").write_text("Этот фильм замечательный", "cp1251")
    assert "a.txt: line 1 is not UTF-8" in explain("a.txt", model=model, status=2).err
    assert "first: замечательный" in explain("a.txt", "--encoding", "cp1251", model=model).out


def test_a_language_models_continuation_is_explained_as_in_python(explain):
    model, _ = save_language_model("gpt")
    Path("a.txt").write_text("the film was\n")
    said = explain("a.txt", "--model", "hf:gpt", "--target", "dull", "--method", "mupax,occlusion")
    expected = mupax.explain(model, "the film was", "dull")
    np.testing.assert_allclose(np.load("explanation.npz")["scores"], expected.scores, atol=1e-5)
    assert f"'dull' (probability {np.exp(-expected.unmasked_loss):.2g})" in said.out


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
