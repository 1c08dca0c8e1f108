#!/usr/bin/env bash
# Installs the last commit as users would, from git and from the packaged crate, with and without USRP
# support, and runs the paper's experiment from an empty folder. Then it installs the Python package from a wheel and
# from git, and runs its examples. It takes six release builds.
set -euo pipefail
source "$(dirname "$0")/packages.sh"

need_cargo
need_usrp
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
export CARGO_TARGET_DIR=$target

git clone --quiet "$project" "$folder/git"
(cd "$folder/git" && cargo package --quiet --locked --no-verify --target-dir "$folder")
mkdir "$folder/crate"
tar -xzf "$folder"/package/ncofdm-*.crate -C "$folder/crate" --strip-components=1

check() {
    local root
    root=$(mktemp -d -p "$folder")
    cargo install --quiet --locked --root "$root" "$@"
    mkdir "$root/empty"
    (cd "$root/empty" && NCOFDM_LOG=warn ../bin/ncofdm run paper-orbit | grep reallocated && test -s runs/paper-orbit-1/report.html)
    echo "works: cargo install $*"
}
for features in "" usrp; do
    check --git "file://$folder/git" --features "$features"
    check --path "$folder/crate" --features "$features"
done

need_python maturin
"$NCOFDM_PYTHON" -m maturin build --quiet --release --manifest-path "$folder/git/python/Cargo.toml" --out "$folder/wheel"
for package in "$folder"/wheel/*.whl "git+file://$folder/git#subdirectory=python"; do
    root=$(mktemp -d -p "$folder")
    /usr/bin/python3 -m venv "$root"
    "$root/bin/pip" install --quiet --disable-pip-version-check "$package" matplotlib 'dask[distributed]'
    for example in plot_channel.py proportional_fairness.py "learning_agent.py 2" dask_sweep.py; do
        (cd "$root" && bin/python "$folder"/git/python/examples/$example)
    done
    echo "works: pip install $package"
done
