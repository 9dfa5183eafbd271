#!/usr/bin/env bash
# The recipes of the shipped policies. Needs the train and data extras. Run it again to resume.
set -euo pipefail
cd "$(dirname "$0")/.."
export MINARI_DATASETS_PATH=runs/minari

ebus collect ebus/paper-milp-v0 --agent milp --episodes 40 --noise 0.03
ebus train bc --dataset ebus/paper-milp-v0 --out runs/bc
cp runs/bc/policy.safetensors agents/policies/shipped/bc.safetensors

ebus collect ebus/paper-rule-v0 --agent rule --episodes 60 --noise 0.06
ebus train bc --dataset ebus/paper-rule-v0 --steps 8000000 --out runs/ppo-1-clone
ebus train ppo --init runs/ppo-1-clone --steps 8000000 --learning-rate 2e-4 --out runs/ppo-2-ppo
ebus train es --init runs/ppo-2-ppo --out runs/ppo-3-es
cp runs/ppo-3-es/policy.safetensors agents/policies/shipped/ppo.safetensors
