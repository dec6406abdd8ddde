"""International telephone calls from Belgium, 1950-1973 (Rousseeuw and Leroy, 1987).

From 1964 to 1969 the total minutes were recorded in place of the number of calls, and 1963 and 1970 are affected in
part. Least squares flags none of these years, because they have pulled its line and inflated its scale.
"""

from pathlib import Path

import robustfit as rf

table = rf.read_table(Path(__file__).parent / "data" / "phones.csv")
robust = rf.fit("calls ~ year", table)
print(robust.summary(), end="\n\n")

years = table.numbers("year")
for fit in (robust.least_squares, robust):
    flagged = [1900 + int(year) for year in years[fit.outliers]]
    print(f"{fit.method}: {fit.params['year']:.2f} million more calls each year; outlying years: {flagged}")
