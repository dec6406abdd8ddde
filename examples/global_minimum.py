"""Hansen's example, x⁴ - 4x²: why one enclosure is not enough, and what the search proves."""

import intervals as iv

for text in ("x^4 - 4*x^2", "x^2*(x^2 - 4)"):
    print(f"On [2, 4], {text} is enclosed by {iv.Function(text).natural(x=(2, 4))}.")

proof = iv.minimize("x^4 - 4*x^2", {"x": (-10, 10)})
print(f"On [-10, 10], the minimum lies in {iv.Interval(*proof.minimum)} ({proof.status}).")
for cluster in proof.minimizers:
    print(f"A minimiser lies in {iv.Interval(*cluster.box['x'])}; unique: {cluster.unique}.")
