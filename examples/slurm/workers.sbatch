#!/bin/bash
# Fifty workers for the low-pass filter, as a job array.
#
# docs/cluster.md says how to start the server, and how to make a token for the nodes.
#
#   cd examples/lowpass
#   evotell create study.toml
#   EVOTELL_URL=http://login-node:8000 EVOTELL_TOKEN=… sbatch ../slurm/workers.sbatch
#
#SBATCH --job-name=lowpass
#SBATCH --array=1-50
#SBATCH --cpus-per-task=4
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@60

# --max-time starts no simulation that would not end in time. Should one overrun, the signal a
# minute before the limit makes the worker give its trials back.
exec evotell-work lowpass --jobs "$SLURM_CPUS_PER_TASK" --max-time 14100 --file study.toml
