"""Small random models, stored as the hub's client and Transformers store real ones."""

import torch
from huggingface_hub import constants
from safetensors.torch import save_file

from mupax.isolation import seeded_globals

WORDS = ["the", "film", "was", "dull", "super", "##b", "caf", "##e", ",", ".", "'", "s"]


def cache_folder(monkeypatch, cache, repository):
    """Make `cache` the hub's cache, and return the folder of a repository's files in it."""
    monkeypatch.setattr(constants, "HF_HUB_CACHE", str(cache))
    root, commit = cache / f"models--{repository.replace('/', '--')}", "0" * 40
    (root / "refs").mkdir(parents=True)
    (root / "refs" / "main").write_text(commit)
    (root / "snapshots" / commit).mkdir(parents=True)
    return root / "snapshots" / commit


def cache_timm(monkeypatch, cache, name, network):
    path = cache_folder(monkeypatch, cache, f"timm/{name}") / "model.safetensors"
    save_file(network.state_dict(), path)
    return path


def save_text_classifier(folder, **settings):
    """A BERT that takes 12 tokens. Returns it with its tokenizer."""
    from transformers import BertConfig, BertForSequenceClassification, BertTokenizer

    tokens = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", *WORDS]
    tokenizer = BertTokenizer(vocab={token: index for index, token in enumerate(tokens)})
    config = BertConfig(
        vocab_size=len(tokens),
        hidden_size=8,
        num_hidden_layers=1,
        num_attention_heads=1,
        intermediate_size=8,
        max_position_embeddings=12,
        initializer_range=0.5,
        id2label={0: "sad", 1: "glad"},
        **settings,
    )
    with seeded_globals(0):
        network = BertForSequenceClassification(config).eval()
    network.save_pretrained(folder)
    tokenizer.save_pretrained(folder)
    return network, tokenizer


def save_image_classifier(folder):
    """A ResNet whose processor crops, and normalises oddly. Returns both."""
    from transformers import ConvNextImageProcessor, ResNetConfig, ResNetForImageClassification

    names = dict(enumerate(["tabby, tabby cat", "crane", "crane"]))
    config = ResNetConfig(embedding_size=4, hidden_sizes=[8], depths=[1], id2label=names)
    with seeded_globals(0):
        network = ResNetForImageClassification(config).eval()
        torch.nn.init.normal_(network.classifier[1].weight)
    processor = ConvNextImageProcessor(
        size={"shortest_edge": 28}, crop_pct=0.8, image_mean=[0.1, 0.5, 0.9], image_std=[1, 2, 0.2]
    )
    network.save_pretrained(folder)
    processor.save_pretrained(folder)
    return network, processor


def word_tokenizer():
    from tokenizers import Tokenizer, models, pre_tokenizers
    from transformers import PreTrainedTokenizerFast

    words = ["<end>", "...", "the", "film", "was", "very", "dull", "superb"]
    inner = Tokenizer(models.WordLevel({word: at for at, word in enumerate(words)}, "..."))
    inner.pre_tokenizer = pre_tokenizers.WhitespaceSplit()
    return PreTrainedTokenizerFast(tokenizer_object=inner, eos_token="<end>")


def save_language_model(folder):
    """A GPT-2 that takes 16 tokens, as loaded from `folder`, with its tokenizer."""
    from transformers import GPT2Config, GPT2LMHeadModel

    tokenizer, sizes = word_tokenizer(), {"n_embd": 8, "n_layer": 1, "n_head": 1, "n_positions": 16}
    config = GPT2Config(
        vocab_size=len(tokenizer), initializer_range=0.5, bos_token_id=0, eos_token_id=0, **sizes
    )
    with seeded_globals(0):
        GPT2LMHeadModel(config).save_pretrained(folder)
    tokenizer.save_pretrained(folder)
    return GPT2LMHeadModel.from_pretrained(folder, use_kernels=False), tokenizer
