"""The 30-year TARN under `markov_functional` and `lmm`: CPU time for one standard error, and their prices."""

from benchmarks.tarn import longest_tarn, measure
from benchmarks.timing import verdict


def main():
    job = longest_tarn("tarn_markov_functional")
    own = job["models"]["markov_functional"]
    found = {}
    for name, changes in (("lmm", {"type": "lmm"}), ("markov_functional", {}), ("matched", {"match_lmm": True})):
        print(name, end=": ")
        found[name] = measure(job | {"models": {"m": own | changes}}, 256, 4096)
    ratio, gap = found["lmm"][1] / found["markov_functional"][1], found["matched"][0] / found["lmm"][0] - 1
    print(f"for the same error it is {ratio:.1f} times as fast (target 10: {verdict(ratio >= 10)})")
    print(f"with matched correlations it is {gap:+.2%} from the LMM (target 0.5%: {verdict(abs(gap) <= 0.005)})")
