"""What can be checked of the images without a Docker engine."""

import re
import shlex
import shutil
import subprocess
import sysconfig
import tomllib
from pathlib import Path

import pytest
import yaml

import gputv
from tests.cli.running import succeed
from tests.cli.samples import make

ROOT = Path(__file__).parents[2]
DOCKERFILE = (ROOT / "docker/Dockerfile").read_text()
SERVICES = yaml.safe_load((ROOT / "docker/compose.yaml").read_text())["services"]


def instructions(target):
    """Return a stage's instructions, after those of the stages that it builds on."""
    base, body = re.search(
        rf"^FROM (\S+) AS {target}\n(.*?)(?=^FROM|\Z)", DOCKERFILE, re.M | re.S
    ).groups()
    lines = [line for line in body.replace("\\\n", " ").splitlines() if line[:1] not in ("", "#")]
    return ([] if ":" in base else instructions(base)) + [line.split(None, 1) for line in lines]


def environment(target):
    words = [word for name, rest in instructions(target) if name == "ENV" for word in rest.split()]
    return dict(word.split("=", 1) for word in words)


def test_hadolint_finds_nothing():
    beside_python = shutil.which("hadolint", path=sysconfig.get_path("scripts"))
    hadolint = beside_python or shutil.which("hadolint")
    if hadolint is None:
        pytest.skip("hadolint is not installed")
    lint = subprocess.run([hadolint, ROOT / "docker/Dockerfile"], capture_output=True, text=True)
    assert (lint.returncode, lint.stdout) == (0, "")


def test_the_bases_are_one_exact_python():
    bases = re.findall(r"^FROM (\S+:\S+)", DOCKERFILE, re.M)
    releases = {base.replace("-slim", "") for base in bases}
    assert len(releases) == 1
    assert re.fullmatch(r"python:3\.\d+\.\d+-\w+", releases.pop())


@pytest.mark.parametrize("target", ["cpu", "cuda"])
def test_any_user_can_run_gputv_and_write_its_cache(target):
    last = dict(instructions(target))
    assert (last["ENTRYPOINT"], last["USER"]) == ('["gputv"]', "1000:1000")
    shared = re.search(r"install -d -m 1777 (.*)", last["RUN"])[1].split()
    assert str(Path(environment(target)["CUPY_CACHE_DIR"]).parent) in shared


def test_what_is_copied_exists_and_is_in_the_context():
    allowed = set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M))
    copies = re.findall(r"^COPY (?!--from)(.+) \S+$", DOCKERFILE, re.M)
    assert {source for line in copies for source in line.split()} == allowed
    assert all((ROOT / source).exists() for source in allowed)


def test_the_extras_exist():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for version in ("12", "13"):
        lists = re.findall(r"\.whl\)\[(.+?)\]", DOCKERFILE.replace("${CUDA}", version))
        assert {"io", f"cuda{version}"} <= set(",".join(lists).split(",")) <= set(extras)


@pytest.mark.parametrize("service", ["batch", "batch-cuda"])
def test_the_batch_job_runs_resumes_and_says_when_it_has_no_gpu(service, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make("scans")
    Path("scans").rename("input")
    variables = environment(SERVICES[service]["build"]["target"])
    monkeypatch.setenv("GPUTV_EXPECT_GPU", variables.get("GPUTV_EXPECT_GPU", ""))
    monkeypatch.delenv("GPUTV_DEVICE", raising=False)
    command = shlex.join(SERVICES[service]["command"])
    first, second = succeed(command), succeed(command)
    assert [record["status"] for record in first.records] == ["ok"] * 3
    assert [record["status"] for record in second.records] == ["skipped"] * 3
    expected = service == "batch-cuda" and gputv.devices() == ["cpu"]
    assert first.err.count("runs on the CPU") == expected
    assert succeed(command + " --device cpu").err == ""


def test_every_service_builds_a_stage_and_only_the_cuda_ones_ask_for_gpus():
    for name, service in SERVICES.items():
        assert dict(instructions(service["build"]["target"]))["ENTRYPOINT"]
        assert ("deploy" in service) == name.endswith("-cuda")
