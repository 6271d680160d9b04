"""The study: its settings, how it is loaded and resolved, and the models that it then names."""

from branchwise.models.study.settings import Study

__all__ = ["Study"]
