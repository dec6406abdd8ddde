"""Confirm a certificate of a global minimum. Copy this folder anywhere, and run `python -m checker FILE`.

It needs numpy and python-flint. Read reading, arithmetic, formulas, enclosing, costs, claim, leaves and replay in turn.
"""
