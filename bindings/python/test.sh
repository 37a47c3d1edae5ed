#!/usr/bin/env bash
# Builds a wheel, lints and tests it, and runs the README's example after installing it in two ways:
# from that wheel and from a git URL of the last commit, each in a fresh environment.
set -euo pipefail
cd "$(dirname "$0")"
repository=$(git rev-parse --show-toplevel)
export CARGO_TARGET_DIR=$repository/target
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT

python3 -m venv "$CARGO_TARGET_DIR"/venv
# shellcheck disable=SC1091
source "$CARGO_TARGET_DIR"/venv/bin/activate
pip install --quiet --upgrade pip
pip install --quiet --group dev
ruff check . ../../tools --config pyproject.toml
ruff format --check . ../../tools --config pyproject.toml
mypy
maturin build --release --locked --out "$folder"
python -m zipfile -l "$folder"/*.whl | grep -c 'dist-info/licenses/LICENSE-' | grep -qx 2
pip install --quiet --force-reinstall --no-deps "$folder"/*-abi3-*.whl
python -m mypy.stubtest vsum._native
pytest -q
MPLBACKEND=agg python examples/portfolio.py "$folder/plot.png"
python examples/many_portfolios.py
for table in "${VSUM_DATA:-$repository/../shared/data}"/{shiller-sp500,us-employment}.csv; do
    [ ! -f "$table" ] || python examples/many_portfolios.py "$table"
done

cd "$folder"
# The second build is there to show that it works, and optimising it would take minutes.
export MATURIN_PEP517_ARGS="--config profile.release.package.vsum.opt-level=0 --config profile.release.package.vsum-engine.opt-level=0"
for source in "$folder"/*.whl "git+file://$repository#subdirectory=bindings/python"; do
    rm -rf fresh && mkdir fresh && python -m venv fresh/venv
    fresh/venv/bin/pip install --quiet --disable-pip-version-check "$source"
    sed -n '/^```python$/,/^```$/{/^```/!p}' "$repository/README.md" > fresh/example.py
    (cd fresh && venv/bin/python example.py | grep -F 365.75 && venv/bin/vsum list quotes)
done
echo "the Python package works"
