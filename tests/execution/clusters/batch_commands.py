"""Simulates sbatch, bsub, squeue and scancel. Its jobs are real processes on this machine.

Each line of the file `answers` says how one submission goes: "ok", or the text of a refusal.
"""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

command, *arguments = sys.argv[1:]
if command in ("sbatch", "bsub"):
    answer, *later = [*Path("answers").read_text().splitlines(), "ok"]
    Path("answers").write_text("\n".join(later))
    if answer != "ok":
        sys.exit(answer)
    script = Path(f"job-{os.getpid()}.sh")
    script.write_text(Path(arguments[0]).read_text() if arguments else sys.stdin.read())
    shell = ["bash", "-c", f"exec bash {script} > slurm-$$.out 2>&1"]
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    job = subprocess.Popen(shell, start_new_session=True, **quiet).pid
    with Path("submitted").open("a") as log:
        print(job, file=log)
    print(f"Welcome to cluster 3, down on 12 May\nSubmitted batch job {job}\n7 days to go")
elif arguments[-1] in Path("submitted").read_text().split():
    job = int(arguments[-1])
    with suppress(ProcessLookupError, psutil.NoSuchProcess):
        if command == "scancel":
            os.killpg(job, signal.SIGKILL)
        elif psutil.Process(job).status() != psutil.STATUS_ZOMBIE:
            print("RUNNING")
