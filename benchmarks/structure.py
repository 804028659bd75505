"""What the structured covariance gains and costs, against the same data made flat.

Run with ``python benchmarks/structure.py``. The protocol is that of accuracy.py.
"""

import time
from itertools import product

from accuracy import DATA, Trial
from harness import describe_machine, save, show

from sksampling import BayesRiskSampler, PointSampler


def main() -> None:
    results = []
    for (name, (load, count)), seed in product(DATA.items(), range(4)):
        trial = Trial(load(), seed)
        for method, sampler, flat in (
            ("points, flat", PointSampler(count), True),
            ("points", PointSampler(count), False),
            ("grid", BayesRiskSampler(max_measurements=count), False),
        ):
            start = time.process_time()
            row = trial.evaluate(method, sampler, flat)
            seconds = time.process_time() - start
            results.append({"data": name, "seed": seed, **row, "seconds": seconds})
    table = save("structure", results).groupby(["data", "method"])
    means = table[["nmse", "coverage", "seconds"]].mean()
    flat_seconds = means["seconds"].xs("points, flat", level="method")
    means["time over flat"] = means["seconds"].div(flat_seconds, level="data")
    show("Mean over four splits", means)


if __name__ == "__main__":
    describe_machine()
    main()
