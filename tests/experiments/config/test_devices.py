import os
import platform
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch

from experiments.config.devices import (
    choose_device,
    mixed_dtype,
    precision_for,
    synchronise,
    warn_of_cpu,
)
from mupax import Method, MuPAXMethod
from mupax.errors import InputError


def failing(message):
    def fail(*_, **__):
        raise RuntimeError(message)

    return fail


@pytest.fixture
def machine(monkeypatch):
    def pretend(gpus=0, mps=False, generation=8, bf16=False):
        monkeypatch.setattr(torch.cuda, "is_available", lambda: gpus > 0)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
        monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: (generation, 0))
        monkeypatch.setattr(torch.backends.cudnn, "deterministic", False)
        monkeypatch.setattr(torch, "ones", lambda *_, **__: None)
        monkeypatch.setattr(torch.cuda, "init", failing("there is no driver"))
        monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
        monkeypatch.setattr(torch.backends.mps, "is_macos_or_newer", lambda *version: mps)
        monkeypatch.setattr(torch.cpu, "_is_avx512_bf16_supported", lambda: bf16)
        monkeypatch.setattr(torch.ops.mkldnn, "_is_mkldnn_bf16_supported", lambda: bf16)

    return pretend


@pytest.mark.parametrize(
    ("name", "hardware", "expected"),
    [
        ("auto", {}, "cpu"),
        ("auto", {"mps": True}, "mps"),
        ("auto", {"gpus": 2, "mps": True}, "cuda:0"),
        ("cuda:1", {"gpus": 2}, "cuda:1"),
        ("cpu", {"gpus": 2}, "cpu"),
    ],
)
def test_choice(machine, name, hardware, expected):
    machine(**hardware)
    assert choose_device(name) == torch.device(expected)


@pytest.mark.parametrize(
    ("name", "gpus", "message"),
    [
        ("cuda", 0, "no CUDA GPU.*there is no driver"),
        ("mps", 0, "no Apple GPU"),
        ("cuda:2", 2, "last CUDA GPU is cuda:1"),
        ("cuda:-1", 2, "must be auto"),
        ("gpu", 1, "got 'gpu'"),
        (0, 1, "got 0"),
    ],
)
def test_a_device_that_is_not_there_is_refused(machine, name, gpus, message):
    machine(gpus=gpus)
    with pytest.raises(InputError, match=message):
        choose_device(name)


def test_a_gpu_for_which_torch_has_no_kernels_is_refused_under_auto_too(machine, monkeypatch):
    machine(gpus=1, generation=7)
    monkeypatch.setattr(torch, "ones", failing("CUDA error: no kernel image\nMore advice"))
    with pytest.raises(InputError, match=r"cuda:0 \(CUDA error: no kernel image\)"):
        choose_device("auto")


@pytest.mark.parametrize(
    ("profile", "device", "gpus", "warns"),
    [
        ("paper", "auto", 0, True),
        ("paper", "auto", 1, False),
        ("paper", "cpu", 0, False),
        ("laptop", "auto", 0, False),
    ],
)
def test_the_paper_profile_says_when_it_falls_to_the_cpu(
    machine, capsys, profile, device, gpus, warns
):
    machine(gpus=gpus)
    warn_of_cpu([SimpleNamespace(profile=profile, task=SimpleNamespace(device=device))])
    assert ("there is no driver" in " ".join(capsys.readouterr().err.split())) == warns


@pytest.mark.parametrize(
    ("device", "precision", "hardware", "expected"),
    [
        ("cuda", "auto", {"generation": 8}, torch.bfloat16),
        ("cuda", "auto", {"generation": 7}, torch.float16),
        ("cuda", "fp32", {}, None),
        ("mps", "auto", {"mps": True}, torch.bfloat16),
        ("cpu", "auto", {"bf16": True}, None),
        ("cpu", "bf16", {"bf16": True}, torch.bfloat16),
        ("cpu", "bf16", {"bf16": False}, None),
    ],
)
def test_mixed_precision_follows_the_hardware(machine, device, precision, hardware, expected):
    machine(**hardware)
    assert mixed_dtype(torch.device(device), precision) == expected


@pytest.mark.parametrize(
    ("device", "hardware", "expected"),
    [
        ("cpu", {"bf16": True}, "bf16"),
        ("cpu", {"bf16": False}, "fp32"),
        ("cuda", {"generation": 8}, "bf16"),
        ("cuda", {"generation": 7}, "fp32"),
    ],
)
def test_a_method_gets_bfloat16_only_where_it_is_native(machine, device, hardware, expected):
    machine(**hardware)
    assert precision_for(MuPAXMethod, "bf16", torch.device(device)) == expected
    assert precision_for(MuPAXMethod, "fp32", torch.device(device)) == "fp32"
    assert precision_for(Method, "bf16", torch.device(device)) == "fp32"


@pytest.mark.skipif(platform.machine() != "x86_64", reason="AVX2 is an x86 extension")
def test_make_can_hold_a_newer_processor_to_one_thread_of_avx2():
    probe = (
        "import torch; from experiments.config.devices import has_bfloat16; "
        "print(torch.backends.cpu.get_cpu_capability(), torch.get_num_threads(), "
        "has_bfloat16(torch.device('cpu')))"
    )
    rule = f'probe: ; @"{sys.executable}" -c "{probe}"'
    printed = subprocess.check_output(
        ["make", "-s", "-f", "Makefile", "-f", "-", "probe", "AVX2=1"],
        input=rule,
        cwd=Path(__file__).parents[3],
        env=os.environ | {"OMP_NUM_THREADS": "2"},
        text=True,
    )
    assert printed.split() == ["AVX2", "1", "False"]


def test_synchronise_waits_for_the_given_device_alone(monkeypatch):
    waited = []
    monkeypatch.setattr(torch.cuda, "synchronize", lambda device: waited.append(str(device)))
    monkeypatch.setattr(torch.mps, "synchronize", lambda: waited.append("mps"))
    for name in ("cpu", "cuda:1", "mps"):
        synchronise(torch.device(name))
    assert waited == ["cuda:1", "mps"]
