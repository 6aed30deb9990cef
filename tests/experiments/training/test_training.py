import random
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch import nn

from experiments.config.recipe import Recipe
from experiments.config.schema import typed
from experiments.training import loop
from experiments.training.loop import train
from experiments.training.step import Learner, prepared
from mupax.errors import InputError
from mupax.isolation import seeded_globals
from tasks.classification import Classification
from tasks.landmarks import Landmarks
from tasks.models.plain import GlobalPool, conv_block, small_heatmaps
from tests.tasks.toy_data import dataset, noise, sample

CPU = torch.device("cpu")
SHAPE = (2, 8, 8)
RECIPE = Recipe(epochs=3, batch_size=8, learning_rate=0.05, flip=(1,), shift=0.1, masked=0.5)


def bright_channel(count, start=0, label_of=lambda channel: channel):
    """The class is the brighter of two channels."""
    return [
        sample(label_of(i % 2), str(i), noise(SHAPE, i) * np.float32([[[1 - i % 2]], [[i % 2]]]))
        for i in range(start, start + count)
    ]


def toy_task(validation=None):
    validation = bright_channel(8, 100) if validation is None else validation
    # Loading a test sample would give None, and fail.
    return Classification(dataset("ab", SHAPE, bright_channel(23), validation, [sample(0)]))


def network(plain=False):
    """A plain network treats each sample on its own: it has no batch norm and no dropout."""
    with seeded_globals(0):
        if plain:
            return nn.Sequential(nn.Conv2d(2, 4, 3), nn.Tanh(), GlobalPool(), nn.Linear(4, 2))
        blocks = conv_block(2, 4), conv_block(4, 4)
        return nn.Sequential(*blocks, GlobalPool(), nn.Dropout(0.2), nn.Linear(4, 2))


def trained(path, recipe=RECIPE, model=None, task=None):
    model = model or network()
    train(model, task or toy_task(), recipe, CPU, path)
    return model


def same_weights(one, other):
    return all(map(torch.equal, one.state_dict().values(), other.state_dict().values()))


def counting(model, die_at=None):
    """Records the size of each training batch, and is interrupted at one of them."""
    sizes = []

    def count(module, inputs):
        if module.training:
            if len(sizes) == die_at:
                raise KeyboardInterrupt
            sizes.append(len(inputs[0]))

    model.register_forward_pre_hook(count)
    return sizes


def short_of_memory(model, fits):
    """Fails late in the backward pass, when some gradients have been added already."""

    def refuse(gradient):
        if len(gradient) > fits:
            raise torch.OutOfMemoryError("CUDA out of memory")

    def watch(_module, _inputs, output):
        if output.requires_grad:
            output.register_hook(refuse)

    model[0].register_forward_hook(watch)
    return model


def predictions(model, task, samples):
    return task.predict(model(torch.from_numpy(np.stack([one.load() for one in samples]))))


@pytest.mark.parametrize("optimiser", ["adamw", "rmsprop"])
def test_a_classifier_learns_and_is_left_ready_for_use(tmp_path, optimiser):
    model = trained(tmp_path / "state", replace(RECIPE, epochs=8, optimiser=optimiser))
    assert predictions(model, toy_task(), bright_channel(10, 200)).tolist() == [0, 1] * 5
    assert not any(module.training for module in model.modules())
    assert all(p.is_contiguous() and p.grad is None for p in model.parameters())


def test_a_detector_learns_to_find_a_spot(tmp_path):
    rows, columns = np.indices((24, 32))
    samples = [
        sample(
            np.array([[x, y]]), f"{x}", np.exp(-np.hypot(columns - x, rows - y), dtype="f")[None]
        )
        for x, y in np.random.default_rng(0).uniform(4, (27, 19), (40, 2))
    ]
    task = Landmarks(dataset("a", (1, 24, 32), samples[:32]), sigma=2, radius=2, displacement=8)
    with seeded_globals(0):
        model = small_heatmaps(1, 1, pretrained=False)
    recipe = Recipe(epochs=15, batch_size=8, learning_rate=0.02, shift=0.1)
    found = predictions(trained(tmp_path / "state", recipe, model, task), task, samples[32:])
    assert task.quality(samples[32:], found)["mean_radial_error"] < 1.5


def test_the_seed_alone_decides_and_global_generators_are_untouched(tmp_path):
    def draws():
        return random.random(), np.random.rand(), torch.rand(1).item()  # noqa: NPY002

    with seeded_globals(1):
        first, after = trained(tmp_path / "first"), draws()
    with seeded_globals(1):
        assert draws() == after
        assert same_weights(trained(tmp_path / "second"), first)
    assert not same_weights(trained(tmp_path / "third", replace(RECIPE, seed=1)), first)


@pytest.mark.parametrize("changes", [{}, {"optimiser": "rmsprop"}, {"precision": "bf16"}])
@pytest.mark.parametrize(("die_at", "steps_left"), [(1, 9), (4, 6), (8, 3)])
def test_a_killed_run_resumes_to_identical_weights(tmp_path, changes, die_at, steps_left):
    recipe, doomed, resumed = replace(RECIPE, **changes), network(), network()
    counting(doomed, die_at)
    with pytest.raises(KeyboardInterrupt):
        trained(tmp_path / "state", recipe, doomed)
    steps = counting(resumed)
    trained(tmp_path / "state", recipe, resumed)
    assert len(steps) == steps_left
    assert same_weights(resumed, trained(tmp_path / "undisturbed", recipe))


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[:-40],
        lambda content: content[:-1] + bytes([content[-1] ^ 1]),
        lambda content: content.replace(b'epochs_done\\": 3', b'epochs_done\\": 2'),
    ],
    ids=["empty", "cut short", "flipped bit", "altered epoch"],
)
def test_a_damaged_state_is_named_and_training_restarts(tmp_path, capsys, damage):
    path = tmp_path / "state"
    expected = trained(path)
    path.write_bytes(damage(path.read_bytes()))
    assert same_weights(trained(path), expected)
    assert f"{path} is damaged" in capsys.readouterr().err


def test_another_run_s_state_is_not_resumed(tmp_path):
    trained(tmp_path / "state")
    other = replace(RECIPE, masked=0)
    assert same_weights(trained(tmp_path / "state", other), trained(tmp_path / "fresh", other))


def test_the_best_epoch_is_kept_even_across_a_restart(tmp_path):
    # With reversed validation labels, each epoch is worse than the one before.
    task = toy_task(bright_channel(8, 100, label_of=lambda channel: 1 - channel))
    model, epochs = network(plain=True), []
    model.register_forward_pre_hook(
        lambda module, _: None if module.training else epochs.append(module[3].weight.clone())
    )
    trained(tmp_path / "state", model=model, task=task)
    assert torch.equal(model[3].weight, epochs[0]) and not torch.equal(epochs[0], epochs[-1])
    assert same_weights(trained(tmp_path / "state", model=network(plain=True), task=task), model)


def test_out_of_memory_halves_the_batch_and_learns_the_same(tmp_path):
    model = short_of_memory(network(plain=True), fits=3)
    sizes = counting(model)
    trained(tmp_path / "small", model=model)
    assert sizes[:3] == [8, 4, 2] and max(sizes[3:]) == 2
    expected = trained(tmp_path / "large", model=network(plain=True))
    torch.testing.assert_close(model.state_dict(), expected.state_dict(), atol=1e-4, rtol=0)
    with pytest.raises(InputError, match="even one sample"):
        trained(tmp_path / "none", model=short_of_memory(network(plain=True), fits=0))


def test_frozen_modules_keep_their_weights_and_statistics_and_thaw(tmp_path):
    model = trained(tmp_path / "state", replace(RECIPE, frozen=("0", "[1-9].0")))
    assert same_weights(model[0], network()[0]) and same_weights(model[1][0], network()[1][0])
    assert not same_weights(model[1][1], network()[1][1])
    assert all(parameter.requires_grad for parameter in model.parameters())


@pytest.mark.parametrize("kind", ["classification", "landmarks"])
def test_a_step_keeps_everything_on_the_device(kind):
    meta, model, task, labels = torch.device("meta"), network(), toy_task(), torch.tensor([0, 1])
    if kind == "landmarks":
        model, labels = small_heatmaps(2, 1, pretrained=False), torch.ones(2, 1, 2)
        task = Landmarks(dataset("a", SHAPE), sigma=1, radius=1, displacement=3)
    with prepared(model, RECIPE, meta):
        learner = Learner(model, task, RECIPE, meta)
        learner.step(torch.ones(2, *SHAPE), labels, 0.5)
    moments = [learner.optimiser.state[parameter]["exp_avg"] for parameter in model.parameters()]
    assert {tensor.device for tensor in [*moments, *model.state_dict().values()]} == {meta}


def test_tied_weights_are_saved_and_resumed(tmp_path):
    def tied():
        model = network()
        model.insert(2, model[1])
        return model

    counting(doomed := tied(), die_at=4)
    with pytest.raises(KeyboardInterrupt):
        trained(tmp_path / "state", model=doomed)
    steps = counting(resumed := tied())
    trained(tmp_path / "state", model=resumed)
    assert len(steps) == 6
    assert same_weights(resumed, trained(tmp_path / "undisturbed", model=tied()))


def test_a_large_state_is_not_saved_after_every_short_epoch(tmp_path, monkeypatch):
    model, epochs, saved_after = network(plain=True), [], []
    model.register_forward_hook(lambda module, *_: None if module.training else epochs.append(1))
    size = 4 * sum(weight.nbytes for weight in model.parameters())
    monkeypatch.setattr(loop, "SAVED_BYTES_PER_SECOND", size / 150)  # And an epoch takes a minute.
    monkeypatch.setattr(loop, "time", SimpleNamespace(monotonic=lambda: 60 * len(epochs)))
    monkeypatch.setattr(loop, "save_file", lambda *_: saved_after.append(len(epochs)))
    trained(tmp_path / "state", replace(RECIPE, epochs=7), model)
    assert saved_after == [3, 6]


def test_a_state_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "state" / "taken").mkdir(parents=True)
    with pytest.raises(OSError, match=r"cannot write .*state"):
        trained(tmp_path / "state")


@pytest.mark.parametrize(
    "message",
    [
        "GET was unable to find an engine to execute this computation",
        "CUBLAS_STATUS_NOT_INITIALIZED",
    ],
)
def test_mismatched_libraries_are_reported_in_torchs_words(tmp_path, capsys, message):
    def fail(*_):
        raise RuntimeError(message)

    (model := network()).register_forward_hook(fail)
    with pytest.raises(InputError, match=message) as caught:
        trained(tmp_path / "state", model=model)
    assert "memory" not in f"{caught.value} {capsys.readouterr().err}".lower()


def test_the_rate_warms_up_then_falls_along_a_cosine():
    recipe = Recipe(learning_rate=2, warmup=0.2)
    assert [recipe.rate(at) for at in (0, 0.1, 0.2, 0.6, 1)] == pytest.approx([0, 1, 2, 1, 0])


def test_divergence_is_an_error_and_saves_nothing(tmp_path):
    model = network()
    nn.init.constant_(model[4].weight, torch.inf)
    with pytest.raises(InputError, match="diverged"):
        trained(tmp_path / "state", model=model)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("epochs", -1),
        ("batch_size", 2.5),
        ("learning_rate", "fast"),
        ("optimiser", "lion"),
        ("precision", "fp8"),
        ("frozen", ["trunk"]),
        ("frozen", ["*"]),
    ],
)
def test_a_bad_setting_is_named(tmp_path, key, value):
    with pytest.raises(InputError, match=f"task.train.{key}"):
        trained(tmp_path / "state", typed(Recipe, {key: value}, "task.train"))


def test_a_balanced_epoch_meets_each_class_equally_and_weights_none(tmp_path, monkeypatch):
    samples = [one for one in bright_channel(40) if one.label == 0 or int(one.id) < 8]
    task = Classification(dataset("ab", SHAPE, samples, bright_channel(8, 100), [sample(0)]))
    steps, step = [], Learner.step

    def watched(learner, inputs, labels, progress):
        losses = [learner.objective.training_loss(torch.zeros(1, 2), y[None]) for y in labels]
        steps.append((inputs, sorted(labels.tolist()), torch.stack(losses)))
        step(learner, inputs, labels, progress)

    monkeypatch.setattr(Learner, "step", watched)
    trained(tmp_path / "state", Recipe(epochs=3, batch_size=8, balanced=True), task=task)
    assert [labels for _, labels, _ in steps] == [[0] * 4 + [1] * 4] * 3
    assert len(torch.cat([inputs for inputs, *_ in steps]).unique(dim=0)) > 8
    assert torch.cat([losses for *_, losses in steps]).tolist() == pytest.approx([np.log(2)] * 24)
