#!/usr/bin/env bash
# Installs the built wheel in a new environment outside the checkout, and runs a new project there.
set -euo pipefail
python=$1
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"$python" -m build --outdir "$work/dist" . >/dev/null
"$python" -m venv "$work/env"
cd "$work"
env/bin/pip install --quiet --no-compile dist/*.whl
env/bin/polyds init "my study"
cd "my study"
../env/bin/snakemake --cores 2 --quiet all
test -s results/report.html
test -s results/poisson/lloyd/256/mixed_full_r2.vtu
# The L² error of ds at order 3 falls like h⁴.
grep -Eq 'staggered +ds +3 +16 +p_l2 \S+ 4\.' results/summary.txt
