"""Real pretrained models, as they come, find an object or a word that was planted.

An image is cut into quarters, so that 16 passes cover every mask. Python and the command get the
object in opposite corners, off the diagonal: a constant, mirrored or transposed map fails.
"""

import numpy as np
import pytest
import skimage.data
import timm
import torch
from PIL import Image
from torchvision.ops import box_convert, box_iou

import mupax
from experiments.cli import main

TIMM_RESNET = "timm/resnet50.a1_in1k"
RESNET, VIT = "microsoft/resnet-50", "google/vit-base-patch16-224"
DETR, GPT = "facebook/detr-resnet-50", "distilbert/distilgpt2"
DISTILBERT = "distilbert/distilbert-base-uncased-finetuned-sst-2-english"

ESPRESSO = 967
TOP_RIGHT, BOTTOM_LEFT = (0, 1), (1, 0)
QUARTERS = {"chunk": (112, 112), "samples": 200, "quantile": 0.5}
TEXTS = {
    "superb": ("We saw the superb film on Monday at the cinema near the station.", "POSITIVE"),
    "unwatchable": ("We saw the film on Monday, and it was unwatchable in that hall.", "NEGATIVE"),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def planted(corner):
    """A cup of espresso on gravel, within one quarter of what any of the models' crops leaves."""
    picture = Image.fromarray(skimage.data.gravel()).resize((256, 256)).convert("RGB")
    cup = Image.fromarray(skimage.data.coffee()[:380, 100:480]).resize((108, 108))
    picture.paste(cup, tuple(18 + 112 * index for index in reversed(corner)))
    return picture


def assert_stands_out(e, index):
    scores = e.scores.squeeze()
    others = np.delete(scores, np.ravel_multi_index(index, scores.shape))
    assert scores[index] > 1.3 * others.max(), scores


def load(kind, name):
    import transformers

    options = {"use_kernels": False} if kind.startswith("AutoModel") else {}
    return getattr(transformers, kind).from_pretrained(name, **options)


def test_timms_resnet_finds_the_cup_in_python(hub):
    hub(TIMM_RESNET)
    model = timm.create_model(TIMM_RESNET.removeprefix("timm/"), pretrained=True)
    transform = timm.data.create_transform(**timm.data.resolve_model_data_config(model))
    e = mupax.explain(model, transform(planted(TOP_RIGHT)), ESPRESSO, **QUARTERS)
    assert_stands_out(e, TOP_RIGHT)


@pytest.mark.parametrize("name", [RESNET, pytest.param(VIT, marks=pytest.mark.slow)])
def test_a_transformers_classifier_finds_the_cup_in_python(hub, name):
    hub(name)
    inputs = load("AutoImageProcessor", name)(planted(TOP_RIGHT), return_tensors="pt")
    model = load("AutoModelForImageClassification", name)
    assert_stands_out(mupax.explain(model, inputs, "espresso", **QUARTERS), TOP_RIGHT)


@pytest.mark.parametrize(
    "name", [TIMM_RESNET, *(pytest.param(name, marks=pytest.mark.slow) for name in (RESNET, VIT))]
)
def test_the_command_finds_the_cup(hub, name, capsys):
    hub(name)
    planted(BOTTOM_LEFT).save("cup.png")
    model = name.removeprefix("timm/") if name == TIMM_RESNET else f"hf:{name}"
    words = ["--model", model, "--target", "espresso", "device=cpu"]
    assert main(["explain", "cup.png", *words, "task.chunk=[112,112]", "method.quantile=0.5"]) == 0
    assert "cup.png: espresso (confidence" in capsys.readouterr().out
    assert_stands_out(mupax.Explanation.load("explanation.npz"), BOTTOM_LEFT)


def test_distilbert_finds_the_word_in_python(hub):
    hub(DISTILBERT)
    tokenizer, (text, label) = load("AutoTokenizer", DISTILBERT), TEXTS["superb"]
    model = load("AutoModelForSequenceClassification", DISTILBERT)
    inputs = tokenizer(text, return_tensors="pt")
    e = mupax.explain(model, inputs, samples=100)
    assert e.target_name == label
    assert_stands_out(e, (e.names.index("superb"),))


def test_the_command_finds_a_word_of_several_tokens(hub, tmp_path, capsys):
    hub(DISTILBERT)
    text, label = TEXTS["unwatchable"]
    (tmp_path / "a.txt").write_text(text)
    words = ["--model", f"hf:{DISTILBERT}", "--samples", "100", "device=cpu"]
    assert main(["explain", "a.txt", *words]) == 0
    assert f"a.txt: {label}" in capsys.readouterr().out
    e = mupax.Explanation.load("explanation.npz")
    word = e.names.index("unwatchable")
    assert np.sum(e.regions == word) > 1
    assert_stands_out(e, (word,))


@pytest.mark.slow
def test_detr_finds_the_cup_in_its_box(hub):
    hub(DETR)
    model = load("AutoModelForObjectDetection", DETR)
    size = {"height": 224, "width": 224}
    inputs = load("AutoImageProcessor", DETR)(planted(TOP_RIGHT), size=size, return_tensors="pt")
    cup = model.config.label2id["cup"]
    with torch.no_grad():
        found = model(**inputs)
    box = found.pred_boxes[0, found.logits.softmax(dim=-1)[0, :, cup].argmax()]
    assert box[0] > 0.5 > box[1]

    def missed(outputs, box):
        corners = box_convert(outputs.pred_boxes.flatten(0, 1), "cxcywh", "xyxy")
        overlap = box_iou(corners, box_convert(box[None], "cxcywh", "xyxy"))
        chance = outputs.logits.softmax(dim=-1)[..., cup]
        return 1 - (chance * overlap.view_as(chance)).amax(dim=1)

    assert_stands_out(mupax.explain(model, inputs, box, missed, **QUARTERS), TOP_RIGHT)


def test_distilgpt2_finds_the_words_that_name_the_city(hub):
    hub(GPT)
    model, tokenizer = load("AutoModelForCausalLM", GPT), load("AutoTokenizer", GPT)
    tokens = tokenizer("Well, Paris is the capital of", return_tensors="pt")
    e = mupax.explain(model, tokens, " France")
    effects = dict(zip(e.names, e.scores, strict=True))
    assert effects["Paris"] > 2 > 4 * abs(effects["Well"])
