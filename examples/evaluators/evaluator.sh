#!/bin/sh
# A worker in shell, with curl and jq:  sh evaluator.sh http://127.0.0.1:8000 NAME
set -eu
study="$1/v1/studies/$2"

# Prints the value for the params in $1. This one fails for x > 4.
simulate() {
  printf '%s' "$1" | jq -e 'select(.x <= 4) | pow(.x - 1; 2) + pow(.y + 2; 2)'
}

# Every repeat of a request carries the same key, so a lost reply costs no trial.
post() {
  key=$(od -An -N16 -tx1 /dev/urandom | tr -d ' ')
  while :; do
    answer=$(curl -s -m 60 -w '%{http_code}' "$study/$1" -d "$2" -H "Idempotency-Key: $key" \
      -H 'Content-Type: application/json') || answer=503
    case $answer in
      *200) printf '%s' "${answer%???}"; return ;;
      *50[234]) sleep 1 ;;
      *) printf '%s\n' "$answer" >&2; return 1 ;;
    esac
  done
}

while :; do
  reply=$(post ask '{"wait": 20}')
  field() { printf '%s' "$reply" | jq -cr "$1"; }
  if id=$(printf '%s' "$reply" | jq -e '.trials[0].id'); then
    if value=$(simulate "$(field '.trials[0].params')"); then
      post tell "{\"results\": [{\"id\": $id, \"value\": $value}]}" >/dev/null
    else
      post tell "{\"results\": [{\"id\": $id, \"error\": \"the solver diverged\"}]}" >/dev/null
    fi
  elif [ "$(field .state)" = finished ]; then
    break
  else
    sleep "$(field .retry_after)"
  fi
done
