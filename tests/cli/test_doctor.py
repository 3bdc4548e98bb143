"""The doctor names the path and its reason, and fails when a backend is wrong."""

import re

import pytest

import gputv
from gputv._backends import devices
from gputv._backends.cuda import tuning
from gputv._backends.cuda.table import KERNELS
from gputv._backends.reference import iteration
from gputv._cli import diagnosis, main, speed
from tests.emulator import emulate


@pytest.fixture(autouse=True)
def no_setting(monkeypatch):
    monkeypatch.delenv("GPUTV_DEVICE", raising=False)


def test_this_machine_passes():
    text, passed = diagnosis.report()
    assert passed, text
    assert re.search(r"cpu: image +ok", text)


@pytest.mark.emulated
def test_having_no_gpu_is_explained_and_is_no_failure():
    with emulate(devices=0):
        text, passed = diagnosis.report()
    assert passed
    assert "cudaErrorNoDevice" in text
    assert "cpu, as there is no usable GPU" in text


@pytest.mark.emulated
def test_a_gpu_is_described_and_checked():
    with emulate(devices=1):
        text, passed = diagnosis.report()
    assert passed, text
    assert "Emulated device, sm_80" in text
    assert "cuda:0, as a GPU repays the copies" in text
    assert len(re.findall(r"cuda:0: kernel \S+ +ok", text)) == len(KERNELS)


@pytest.mark.emulated
def test_a_kernel_that_does_not_compile_is_reported(monkeypatch):
    with emulate(devices=1, first_use=True):
        monkeypatch.setattr("cupy.RawModule", lambda **keywords: int("no compiler"))
        text, passed = diagnosis.report()
    assert not passed
    assert re.search(r"cuda:0: kernel advance_tiles +FAILED: .*no compiler", text)
    assert re.search(r"cuda:0: image +FAILED", text)


def test_a_backend_that_differs_from_its_reference_is_reported(monkeypatch):
    step = iteration.primal_step
    monkeypatch.setattr(iteration, "primal_step", lambda *arguments: 0.99 * step(*arguments))
    monkeypatch.setattr(diagnosis.devices, "devices", lambda: ["cpu"])
    text, passed = diagnosis.report()
    assert not passed
    assert re.search(r"cpu: image +FAILED: the answer is", text)


def test_a_bad_setting_is_reported(monkeypatch):
    monkeypatch.setenv("GPUTV_DEVICE", "gpu")
    text, passed = diagnosis.report()
    assert not passed
    assert re.search(r"GPUTV_DEVICE is usable +FAILED: .*got 'gpu'", text)


@pytest.fixture
def small_bench(monkeypatch):
    monkeypatch.setattr(speed, "_ELEMENTS", 2**12)
    monkeypatch.setattr(speed, "_HOST_REFERENCE_ELEMENTS", 3**6)
    monkeypatch.setattr(speed, "_CONTEST_ELEMENTS", (3**6, 2**12))
    monkeypatch.setattr(speed, "_EXTRA_ITERATIONS", (3,))


def table_of(lines):
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines if "|" in line]
    return rows[2:]


def test_bench_prints_a_table_after_the_report(small_bench, monkeypatch, capsys):
    """By a clock on which a call takes 5 ms, and an iteration 2 ns for each element."""

    def best(work, device):
        result = work()
        return 5e-3 + 2e-9 * result.iterations * result.x.size

    monkeypatch.setattr(devices, "devices", lambda: ["cpu"])
    monkeypatch.setattr(speed, "_best", best)
    monkeypatch.setattr(speed, "_copy_bandwidth", lambda device: 20e9)
    assert main(["doctor", "--bench"]) == 0
    _, _, after = capsys.readouterr().out.partition("All checks passed.")
    assert table_of(after.splitlines()) == [
        ["cpu", "kernels", "64x64", "2", "14.0", "20.0", "70%"],
        ["cpu", "kernels", "16x16x16", "2", "18.0", "20.0", "90%"],
        ["cpu", "Array API", "27x27", "2", "14.0", "20.0", "70%"],
        ["cpu", "Array API", "9x9x9", "2", "18.0", "20.0", "90%"],
    ]
    assert "There is no GPU" in after


def test_a_copy_counts_its_reads_and_its_writes(small_bench, monkeypatch):
    monkeypatch.setattr(speed, "_best", lambda work, device: work() and 0.5)
    assert speed._copy_bandwidth("cpu") == 2 * (4 * 2**12 * 4) / 0.5


@pytest.mark.parametrize(
    ("winners", "verdict"),
    [
        ("GGCC", "cuda:0 beats the CPU from 4x4 (16 elements)"),
        ("GCGG", "cuda:0 beats the CPU from 16x16 (256 elements)"),
        ("CCCG", "cuda:0 beats the CPU from 32x32 (1024 elements)"),
        ("CGCC", "the CPU still beats cuda:0 at 32x32"),
    ],
)
def test_the_size_from_which_a_gpu_wins(monkeypatch, winners, verdict):
    sizes = dict(zip((16, 64, 256, 1024), winners, strict=True))

    def best(work, device):
        return 1.0 if device == "cpu" else {"G": 0.5, "C": 2.0}[sizes[work.args[0].size]]

    monkeypatch.setattr(speed, "_CONTEST_ELEMENTS", tuple(sizes))
    monkeypatch.setattr(speed, "_best", best)
    assert speed._contest(2, "cuda:0") == verdict


@pytest.mark.gpu
def test_bench_times_every_gpu(small_bench, monkeypatch):
    monkeypatch.setattr(tuning, "TIMED_ELEMENTS", 2**12)
    monkeypatch.setattr(tuning, "_FASTEST", {})
    lines = list(speed.report())
    assert [row[0] for row in table_of(lines)] == [name for name in gputv.devices() for _ in "1234"]
    for name in gputv.devices()[1:]:
        assert sum(f"{name} beats" in line or f"beats {name}" in line for line in lines) == 2
        assert sum(line.startswith(f"On {name}, volumes are fastest") for line in lines) == 1


def test_a_device_that_cannot_be_timed_costs_only_its_own_rows(small_bench, monkeypatch):
    def put(data, device):
        if device != "cpu":
            raise MemoryError("it is full")
        return data

    monkeypatch.setattr(devices, "devices", lambda: ["cuda:0", "cpu"])
    monkeypatch.setattr(speed, "_put", put)
    lines = list(speed.report())
    assert [row[0] for row in table_of(lines)] == ["cpu"] * 4
    assert lines[-1] == "cuda:0 could not be timed: MemoryError: it is full"
