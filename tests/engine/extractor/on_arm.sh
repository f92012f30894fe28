#!/bin/sh
# Runs the extractors' tests on an emulated 64-bit ARM processor: tests/engine/extractor/on_arm.sh FOLDER
#
# It needs Debian 12, qemu-user and pip. An ARM Python and the ARM wheels (about 400 MB) are unpacked
# into FOLDER and kept for the next run. Nothing is installed. Further arguments go to pytest.
set -eu
mkdir -p "${1:?give a folder for the ARM Python}"
folder=$(realpath "$1")
shift
cd "$(dirname "$0")/../../.."

if [ ! -e "$folder/ready" ]; then
    mkdir -p "$folder/apt/lists/partial" "$folder/apt/archives/partial"
    touch "$folder/apt/status"
    arm_apt() {
        apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1 \
            -o Dir::State="$folder/apt" -o Dir::State::status="$folder/apt/status" \
            -o Dir::Cache="$folder/apt" "$@"
    }
    arm_apt update
    arm_apt install --download-only --no-install-recommends python3.11 libstdc++6
    for package in "$folder"/apt/archives/*.deb; do dpkg-deb --extract "$package" "$folder/root"; done
    "${PYTHON:-python3}" -m pip install --quiet --target "$folder/wheels" --only-binary :all: \
        --python-version 3.11 --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
        --constraint constraints.txt llvmlite numpy pytest pytest-timeout python-flint
    touch "$folder/ready"
fi

# LLVM learns a processor's features from this file, and older emulators show the host's.
mkdir -p "$folder/root/proc"
printf '%s\t: %s\n' Features 'fp asimd aes pmull sha1 sha2 crc32 atomics' \
    'CPU implementer' 0x41 'CPU part' 0xd0c >"$folder/root/proc/cpuinfo"

export PYTHONPATH="$folder/wheels:engine:."
export PYTHONPYCACHEPREFIX="$folder/cache" OPENBLAS_NUM_THREADS=1
arm_python() {
    qemu-aarch64 -cpu "${cpu:-neoverse-n1}" -L "$folder/root" "$folder/root/usr/bin/python3.11" "$@"
}
arm_python -c 'from bellbeacon_engine.extractor.processor import available_kernels
assert available_kernels() == ("pmull", "portable"), available_kernels()'
arm_python -m pytest --noconftest -p no:cacheprovider "$@" \
    tests/engine/extractor/test_polynomial.py tests/engine/extractor/test_trevisan.py \
    tests/engine/extractor/test_toeplitz.py
# On a Mac, LLVM gives a processor's name and no features.
cpu=max,pauth=off arm_python -c 'from llvmlite import binding
binding.get_host_cpu_name, binding.get_host_cpu_features = lambda: "apple-m1", binding.FeatureMap
from bellbeacon_engine.extractor import toeplitz
assert toeplitz(b"\x00\x80", b"\xab\xcd\xef", input_bits=12, bits=12, kernel="pmull") == b"\xcd\xe0"'
