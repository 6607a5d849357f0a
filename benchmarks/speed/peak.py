"""python peak.py SECONDS COMMAND...: prints ok, late or failed, and the command's peak in KiB."""

import resource
import subprocess
import sys

if __name__ == "__main__":
    try:
        done = subprocess.run(sys.argv[2:], stdout=subprocess.DEVNULL, timeout=float(sys.argv[1]))
        status = "failed" if done.returncode else "ok"
    except subprocess.TimeoutExpired:
        status = "late"
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(status, peak // 1024 if sys.platform == "darwin" else peak)
