"""The parts that portfolio models are composed of. Each adds its own variables and rows to a `Book`.

Pyomo is slow to import, so a model imports these only when it is built.
"""
