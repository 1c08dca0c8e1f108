# Sourced by the scripts that need something installed. It assumes Debian or a relative.

project=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
target=${CARGO_TARGET_DIR:-$project/target}

# Installs those of the named Debian packages that are missing.
need_packages() {
    local package missing=() as_root=()
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2> /dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq >&2
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}" >&2
}

# Installs the named PyPI packages in a virtual environment under target/, and sets NCOFDM_PYTHON to it.
need_python() {
    need_packages python3-venv
    [ -x "$target/venv/bin/pip" ] || /usr/bin/python3 -m venv "$target/venv"
    "$target/venv/bin/pip" install --quiet --disable-pip-version-check "$@" >&2
    export NCOFDM_PYTHON=$target/venv/bin/python
}

need_cargo() {
    command -v cargo > /dev/null || { echo "error: this needs Rust 1.95 or later, as rustup installs it" >&2; exit 1; }
    need_packages build-essential
}

# What the `usrp` feature needs to build.
need_usrp() {
    need_packages pkg-config libuhd-dev libboost-dev libboost-system-dev libclang-dev
}

# What the `soapy` feature needs to build. No module for any radio comes with it.
need_soapy() {
    need_packages pkg-config libsoapysdr-dev
}

# stage_python PROFILE: puts the Python package, with the extension that cargo built, and the binaries on the paths.
stage_python() {
    local folder=$target/$1/python
    rm -rf "$folder"
    mkdir -p "$folder"
    cp -r "$project/python/ncofdm" "$folder"
    cp "$target/$1/lib_native.so" "$folder/ncofdm/_native.abi3.so"
    export PYTHONPATH=$folder PATH=$target/$1:$PATH
}
