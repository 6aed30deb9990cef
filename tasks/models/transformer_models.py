"""Models of the Transformers library, from the hub or a folder. No code of theirs is run."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from mupax.errors import InputError
from tasks.models import hub

_DOWNLOADED = ("*.json", "*.txt", "*.model", "*.codes", "model*.safetensors")
_FEATURES = ("preprocessor_config.json", "processor_config.json")
_VOCABULARIES = ("tokenizer.json", "vocab.*", "*.model")
# The endings of the architectures whose answer is a class or a text.
_CLASSIFIERS = ("ImageClassification", "SequenceClassification", "AudioClassification")
_WRITERS = ("ForCausalLM", "LMHeadModel", "ForConditionalGeneration", "ForCTC", "ForSpeechToText")


class Loaded(NamedTuple):
    """`modality` is "image", "audio" or "text". `processor` prepares the first two."""

    network: Any
    modality: str
    processor: Any
    tokenizer: Any


def load(name: str) -> Loaded:
    """A classifier, a language model or a speech model, as its config says."""
    try:
        import transformers
    except ImportError as error:
        raise InputError(
            f"{name} needs the Transformers library: pip install 'transformers>=5.27,<6'"
        ) from error
    folder = _folder(name)
    architecture = str((_stated(folder / "config.json", "architectures") or ["unnamed"])[0])
    writes = architecture.endswith(_WRITERS)
    if not hasattr(transformers, architecture):
        raise InputError(
            f"{name} cannot be loaded: its config.json names no architecture of Transformers, "
            "and a model's own code is never run"
        )
    if not (writes or any(ending in architecture for ending in _CLASSIFIERS)):
        raise InputError(f"{name} is a {architecture}, which gives neither a class nor a text")
    kind = getattr(transformers, architecture)
    modality = {"input_ids": "text", "pixel_values": "image"}.get(kind.main_input_name, "audio")
    has_text = writes or modality == "text"
    if has_text and not _holds(folder, _VOCABULARIES):  # The library would make an empty one.
        raise InputError(f"{name} has no tokenizer.json, and so cannot read or write text")
    local = {"local_files_only": True, "trust_remote_code": False}
    processors = {"image": "AutoImageProcessor", "audio": "AutoFeatureExtractor"}
    processor = tokenizer = None
    try:
        with _quiet(transformers.logging):
            network, report = kind.from_pretrained(
                folder,
                use_safetensors=True,
                # Kernels are code from the hub, which a config can also name as an implementation.
                use_kernels=False,
                attn_implementation=None,
                experts_implementation=None,
                dtype="float32",
                output_loading_info=True,
                **local,
            )
            if modality in processors:
                processor = getattr(transformers, processors[modality]).from_pretrained(
                    folder, **local
                )
            if has_text:
                tokenizer = transformers.AutoTokenizer.from_pretrained(folder, **local)
    except Exception as error:  # Each architecture fails in its own way.
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"{name} cannot be loaded as a model of {modality}: {cause}") from error
    # Wav2Vec2's checkpoints leave out a vector that only training reads.
    report["missing_keys"] = [key for key in report["missing_keys"] if "masked_spec" not in key]
    if untrained := sorted(report["missing_keys"]):
        # The library would carry on with random weights in their place.
        raise InputError(f"{name} is no trained model: it has no weights for {untrained[0]}")
    return Loaded(network.eval(), modality, processor, tokenizer)


def _folder(name: str) -> Path:
    folder = Path(name).expanduser()
    if not folder.is_dir():
        if name.startswith((".", "/", "~")):
            raise InputError(f"{name}: no such folder")
        config = hub.cached_file(name, "config.json")
        if config and not _lack(config.parent):
            return config.parent
        advice = "With a copy of its files, pass --model hf:FOLDER"
        folder = hub.download_folder(name, _DOWNLOADED, advice)
    if lack := _lack(folder):
        raise InputError(f"{name} has no {lack}")
    return folder


def _lack(folder: Path) -> str | None:
    if not (folder / "config.json").is_file():
        return "config.json, and so is not a Transformers model"
    if not _holds(folder, (*_FEATURES, *_VOCABULARIES)):
        return "tokenizer.json or preprocessor_config.json, and so cannot read its input"
    for weights in _weight_files(folder):
        if not (weights.endswith(".safetensors") and (folder / weights).is_file()):
            return "weights as safetensors; a pickle such as pytorch_model.bin is never loaded"
    return None


def _holds(folder: Path, patterns: tuple[str, ...]) -> bool:
    return any(any(folder.glob(pattern)) for pattern in patterns)


def _weight_files(folder: Path) -> set[str]:
    """Those that the library would read: the config can name a file, and an index several."""
    named = _stated(folder / "config.json", "transformers_weights")
    if named and not str(named).endswith(".index.json"):
        return {str(named)}
    shards = _stated(folder / (named or "model.safetensors.index.json"), "weight_map")
    return set(map(str, shards.values())) if isinstance(shards, dict) else {"model.safetensors"}


def _stated(path: Path, key: str) -> Any:
    try:
        return json.loads(path.read_bytes())[key]
    except (OSError, ValueError, KeyError, TypeError):
        return None


@contextmanager
def _quiet(logging: Any) -> Iterator[None]:
    verbosity, bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    finally:
        logging.set_verbosity(verbosity)
        if bars:
            logging.enable_progress_bar()
