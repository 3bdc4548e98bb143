"""The line with which the CUDA image says that it was started without a GPU."""

import argparse
import os

import gputv
from gputv._cli import console


def say_if_gpu_is_missing(args: argparse.Namespace) -> None:
    """Speak up where GPUTV_EXPECT_GPU is set, no device was asked for and no GPU is usable."""
    if os.environ.get("GPUTV_EXPECT_GPU", "0") in ("", "0") or not hasattr(args, "device"):
        return
    if getattr(args, "scheduler", None):  # the workers compute, and they may have GPUs
        return
    if (args.device or os.environ.get("GPUTV_DEVICE") or "auto") != "auto":
        return
    if gputv.devices() == ["cpu"]:
        console.say(
            "no usable GPU, so this runs on the CPU: start the container with --gpus all "
            "(gputv doctor gives the cause)"
        )
