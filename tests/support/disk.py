"""A file system that can really fill up."""

import subprocess
from contextlib import contextmanager

import pytest


@contextmanager
def small_disk(folder, megabytes):
    """Mount a tmpfs on a new `folder`, and yield the function that mounts it with other options."""
    folder.mkdir()

    def mount(options):
        return subprocess.run(
            ["mount", "-t", "tmpfs", "-o", options, "tmpfs", folder], capture_output=True
        )

    if mount(f"size={megabytes}m").returncode:
        pytest.skip("filling a disk needs the right to mount a tmpfs")
    try:
        yield lambda options: mount(f"remount,{options}").check_returncode()
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)
