#!/usr/bin/env bash
# Makes the shipped policies: those named, or else all. Needs the train and data extras. Run it again to resume.
# `es` is the file of release 1.0.0, and docs/agents.md has its recipe.
# The shipped `general-city` was cloned under other loss weights and guards, so this gives another network.
set -euo pipefail
cd "$(dirname "$0")/.."
export MINARI_DATASETS_PATH=runs/minari
workers=(${WORKERS:+--workers "$WORKERS"})

general() {
  python benchmarks/busy_networks.py runs/busy 160
  local busy=() saturated=()
  for file in runs/busy/busy-*.toml; do busy+=(--scenario "$file"); done
  for file in runs/busy/saturated-*.toml; do saturated+=(--scenario "$file"); done
  ebus train es --init untrained --generated 500 "${busy[@]}" "${saturated[@]}" --steps 2200000000 --learning-rate 0.6 \
    "${workers[@]}" --out runs/general-first
  # A run's weights decay towards those that it began with, so a second run goes further.
  ebus train es --init runs/general-first --generated 120 "${saturated[@]}" --steps 650000000 --learning-rate 0.6 \
    --seed 1 "${workers[@]}" --out runs/general
}

general-city() {
  python benchmarks/training_towns.py runs/towns 240
  local towns=()
  for file in runs/towns/*.toml; do towns+=(--scenario "$file"); done
  ebus train dagger "${towns[@]}" --episodes 120 --steps 12000000 "${workers[@]}" --out runs/general-clone
  ebus train ppo "${towns[@]}" --init runs/general-clone --steps 100000000 "${workers[@]}" --out runs/general-city
}

ppo() {
  ebus train ppo-branching --out runs/ppo
}

bc() {
  ebus collect ebus/paper-milp-v0 --agent milp --episodes 100 --noise 0.02 "${workers[@]}"
  ebus train bc --dataset ebus/paper-milp-v0 --hidden 128 --steps 40000000 --out runs/bc
}

[ $# -gt 0 ] || set -- general general-city ppo bc
for policy in "$@"; do
  case $policy in
    general | general-city | ppo | bc) "$policy" ;;
    *) echo "Unknown policy $policy. Give general, general-city, ppo or bc." >&2 && exit 2 ;;
  esac
  cp "runs/$policy/policy.safetensors" "agents/policies/shipped/$policy.safetensors"
done
