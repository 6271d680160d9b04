"""The accounts that a fund is composed of. Each adds its own variables and rows to a `Book`.

Pyomo is slow to import, so a model imports these, its constraints and its objectives only when it is built.
"""
