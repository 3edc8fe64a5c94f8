#!/usr/bin/env bash
# Run tests with the lowest version of each dependency that pyproject.toml allows.
#
#     scripts/lowest.sh FOLDER [arguments for pytest]
#
# FOLDER gets the environment and its kernels. $PYTHON (python3) should be the oldest one allowed.
# All dependencies are old together, so this does not find a clash of an old one with a new one.
set -euo pipefail
mkdir -p "${1:?name a folder to work in}"
folder=$(realpath "$1")
shift
cd "$(dirname "$0")/.."

if ! cmp -s pyproject.toml "$folder/installed.toml"; then
    "${PYTHON:-python3}" -m venv "$folder"
    "$folder/bin/python" - > "$folder/lowest.txt" <<'PYTHON'
import tomllib
with open("pyproject.toml", "rb") as file:
    print(*(need.replace(">=", "==") for need in tomllib.load(file)["project"]["dependencies"]), sep="\n")
PYTHON
    "$folder/bin/python" -m pip install --quiet --only-binary=:all: -r "$folder/lowest.txt" \
        pytest hypothesis mpmath tskit==0.6.0 msprime==1.3.3
    cp pyproject.toml "$folder/installed.toml"
fi

PYTHONPATH=$PWD NUMBA_CACHE_DIR=$folder/kernels exec "$folder/bin/python" -m pytest "$@"
