"""CPU time and memory of the shots workflow at the size of Hawman (2008)."""

import tempfile
from pathlib import Path

from benchmarks.metered import metered_run
from glopsi.synthetic.blasts import write_survey

PAPER = {
    "slant_stack": {"step_s_km": 0.0002},
    "migrate": {"max_depth_km": 60, "x_step_km": 0.25, "depth_step_km": 0.01},
}


def main():
    print("Blasts into 20 receivers; 0.005 s, 0.0002 s/km, cells of 250 m by 10 m")
    costs = []
    for shots in (12, 115):
        with tempfile.TemporaryDirectory() as name:
            keys = {"kind": "shots", **write_survey(Path(name), shots, (2, 4, 40, 50)), **PAPER}
            seconds, megabytes = metered_run(Path(name), keys)
        costs.append((seconds / shots, megabytes))
        print(f"{shots:4} blasts: {seconds:5.1f} s of CPU, peak memory {megabytes:.0f} MB")
    (few_s, few_mb), (many_s, many_mb) = costs
    print(f"Nearly ten times the blasts: {many_s / few_s:.2f} times the CPU for each,", end=" ")
    print(f"{many_mb / few_mb:.2f} times the memory")


if __name__ == "__main__":
    main()
