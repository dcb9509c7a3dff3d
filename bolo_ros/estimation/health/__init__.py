"""Whether an estimate can be trusted, and what it rests on.

One test of fit is run for each suspect: the data snooping of Baarda (1968). A UAV computes it in
`snooping.py`, and the USV turns the UAVs' results into doubts in `verdict.py`. The same numbers say
which errors would not show at all, and `reliability.py` finds those that would matter.
"""
