#!/usr/bin/env bash
# Run tests on arm64 under qemu-user, with Debian's arm64 Python and the arm64 wheels.
#
#     scripts/arm64.sh FOLDER [arguments for pytest]
#
# Needs Debian with qemu-user, and as $PYTHON (python3) one that has pip and antimony. All else is
# fetched into FOLDER once, and kept there with the kernels. FOLDER/bin/python is the emulated
# Python. The processor is $QEMU_CPU (neoverse-n1, which like Apple's has no SVE).
#
# Numba is ten times slower under emulation. With CROSS=1 the host compiles the kernels for arm64
# instead, for which $PYTHON needs all of the package's dependencies.
set -euo pipefail
mkdir -p "${1:?name a folder to work in}"
folder=$(realpath "$1")
shift
cd "$(dirname "$0")/.."
host=$(command -v "${PYTHON:-python3}")
qemu=$(command -v qemu-aarch64) || { echo "qemu-aarch64 is missing: install qemu-user" >&2; exit 1; }
root=$folder/root

if [ ! -e "$root/unpacked" ]; then
    mkdir -p "$folder"/apt/{lists,archives}/partial "$root"
    touch "$folder/apt/status"
    apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
        -o Dir::State="$folder/apt" -o Dir::State::status="$folder/apt/status"
        -o Dir::Cache="$folder/apt")
    "${apt[@]}" update
    "${apt[@]}" install --download-only --no-install-recommends python3 libstdc++6
    for package in "$folder"/apt/archives/*.deb; do dpkg-deb -x "$package" "$root"; done
    [ -e "$root/lib" ] || ln -s usr/lib "$root/lib"
    touch "$root/unpacked"
fi

# Python takes this wrapper for its own executable, so its subprocesses are emulated too.
mkdir -p "$folder/bin"
cat > "$folder/bin/python" <<WRAPPER
#!/bin/sh
export PYTHONHOME="$root/usr" NUMBA_CACHE_DIR="\${NUMBA_CACHE_DIR:-$folder/kernels}"
exec "$qemu" -cpu "\${QEMU_CPU:-neoverse-n1}" -L "$root" -0 "\$0" "$root/usr/bin/python3" "\$@"
WRAPPER
chmod +x "$folder/bin/python"

packages=$root/usr/lib/python3/dist-packages
needs=$(sed -n '/^dependencies/,/^]/p' pyproject.toml)
if [ "$needs" != "$(cat "$folder/installed" 2> /dev/null)" ]; then
    version=$(readlink "$root/usr/bin/python3")
    rm -rf "$packages"
    "$host" scripts/wheels.py --python "${version#python}" --install "$packages" linux-arm64 \
        --also pytest hypothesis mpmath
    echo "$needs" > "$folder/installed"
fi

# The tests' models are Antimony text, which only the host can translate.
export SBMLEVO_HOST_PYTHON=$host PYTHONPATH=$PWD:$PWD/scripts/borrowed OPENBLAS_NUM_THREADS=1
unset NUMBA_CACHE_DIR OPENBLAS_CORETYPE
[ $# -gt 0 ] || set -- tests/methods/test_lanes.py tests/methods/test_conformance.py::test_case \
    tests/sampling/test_variates.py
if [ "${CROSS:-}" ]; then
    export NUMBA_CACHE_DIR=$folder/cross-compiled
    set -- -p cross_compiling "$@"
fi
exec "$folder/bin/python" -m pytest -p no:cacheprovider "$@"
