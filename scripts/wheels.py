"""Check that the dependencies resolve to wheels on other platforms.

pip's `--platform` chooses wheels but judges markers for the host, so they are judged here. A plain
`pip install` would rather build a newer release than take an older wheel, so each package must
also have the version that the same requirements give on Linux on x86-64.
"""

import argparse
import json
import subprocess
import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

MANYLINUX = ["manylinux2014", *(f"manylinux_2_{n}" for n in range(17, 37))]
# For each: sys_platform, platform_machine, and the tags of the wheels that it can use.
PLATFORMS = {
    "windows": ("win32", "AMD64", ["win_amd64"]),
    "mac-arm64": ("darwin", "arm64", ["macosx_14_0_arm64"]),
    "mac-x86-64": ("darwin", "x86_64", ["macosx_14_0_x86_64"]),
    "linux-arm64": ("linux", "aarch64", [f"{tag}_aarch64" for tag in MANYLINUX]),
}
REFERENCE = [f"{tag}_x86_64" for tag in MANYLINUX]


def requirements(platform):
    system, machine, _ = PLATFORMS[platform]
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    for need in map(Requirement, project["project"]["dependencies"]):
        there = {"sys_platform": system, "platform_machine": machine}
        if need.marker is None or need.marker.evaluate(there):
            yield f"{need.name}{need.specifier}"


def resolve(needs, tags, python, folder=None):
    """The version of each package that pip takes, or None. It installs them if given a folder."""
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--report=-", "--no-compile"]
    command += ["--only-binary=:all:", "--ignore-installed", f"--python-version={python}"]
    command += [f"--platform={tag}" for tag in tags]
    command += [f"--target={folder}"] if folder else ["--dry-run", "--target=unused"]
    done = subprocess.run([*command, *needs], stdout=subprocess.PIPE)
    if done.returncode:
        return None
    found = [item["metadata"] for item in json.loads(done.stdout)["install"]]
    return {item["name"].lower().replace("_", "-"): item["version"] for item in found}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("platforms", nargs="*", help=f"of {', '.join(PLATFORMS)}; by default all")
    parser.add_argument("--python", default="3.11", help="the version of Python there")
    parser.add_argument("--install", metavar="FOLDER", help="unpack the wheels into a folder")
    parser.add_argument("--also", nargs="*", default=[], metavar="PACKAGE")
    options = parser.parse_args()
    failed = False
    for platform in options.platforms or PLATFORMS:
        needs = [*requirements(platform), *options.also]
        versions = resolve(needs, PLATFORMS[platform][2], options.python, options.install)
        if versions is None:
            failed = True
            print(f"{platform}, Python {options.python}: does not resolve")
            continue
        names = ("numba", "llvmlite", "numpy", "python-libsbml", "antimony")
        shown = ", ".join(f"{name} {versions.get(name, 'left out')}" for name in names)
        print(f"{platform}, Python {options.python}: {len(versions)} wheels; {shown}")
        newest = {} if options.install else resolve(needs, REFERENCE, options.python)
        for name in sorted(versions.keys() & newest.keys() - {"antimony"}):  # it has no source
            if versions[name] != newest[name]:
                failed = True
                print(f"  {name} {newest[name]} has no wheel there, only {versions[name]}")
    return failed


if __name__ == "__main__":
    sys.exit(main())
