#!/usr/bin/env bash
# Makes the shipped policies: those named, or else all. Needs the train and data extras. Run it again to resume.
# They come out as they ship, but for the terminal model's `general`. That comes out alike, but not with the same
# weights, as it was trained before the model's corrections.
set -euo pipefail
cd "$(dirname "$0")/.."
export MINARI_DATASETS_PATH=runs/minari
workers=(${WORKERS:+--workers "$WORKERS"})

general() {
  python benchmarks/recipes/busy_networks.py runs/busy 160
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
  python benchmarks/recipes/training_towns.py runs/towns 320
  local towns=("${workers[@]}")
  for file in runs/towns/*.toml; do towns+=(--scenario "$file"); done
  ebus train bc "${towns[@]}" --env EBusDispatch-v0 --episodes 160 --out runs/general-clone
  ebus train ppo "${towns[@]}" --env EBusDispatch-v0 --init runs/general-clone --steps 25000000 --out runs/general-swaps
  # Swaps make twins drift apart, which hides what a charge saves. So charging is learned without them.
  ebus train ppo "${towns[@]}" --env EBusCity-v0 --init runs/general-swaps --steps 240000000 --out runs/general-charges
  python benchmarks/recipes/join_swaps.py runs/general-charges runs/general-swaps runs/general-city
}

general-holds() {
  python benchmarks/recipes/town_holds.py runs/general-holds
}

ppo() {
  ebus train ppo --out runs/ppo
}

es() {
  ppo
  ebus train es --init runs/ppo --out runs/es
}

bc() {
  ebus collect ebus/paper-milp-v0 --agent milp --episodes 100 --noise 0.02 "${workers[@]}"
  ebus train bc --dataset ebus/paper-milp-v0 --hidden 128 --steps 40000000 --out runs/bc
}

[ $# -gt 0 ] || set -- general general-city general-holds ppo es bc
for policy in "$@"; do
  case $policy in
    general | general-city | general-holds | ppo | es | bc) "$policy" ;;
    *) echo "Unknown policy $policy. Give general, general-city, general-holds, ppo, es or bc." >&2 && exit 2 ;;
  esac
  cp "runs/$policy/policy.safetensors" "agents/policies/shipped/$policy.safetensors"
done
