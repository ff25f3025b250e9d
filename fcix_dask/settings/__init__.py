"""Every option, declared once in `models`: for flags, job files and Python keywords alike."""

from fcix_dask.settings.base import (
    NAMED_FILE,
    PATHS,
    Options,
    OptionsT,
    not_default,
    part,
    refuse_unless_default,
    validated,
)
from fcix_dask.settings.models import (
    AnalysisOptions,
    ClusterOptions,
    FitOptions,
    IndexOptions,
    ReadOptions,
    ReportOptions,
    SimulateOptions,
    UpdateOptions,
)
from fcix_dask.settings.values import Values, as_date, date_text

__all__ = [
    "NAMED_FILE",
    "PATHS",
    "AnalysisOptions",
    "ClusterOptions",
    "FitOptions",
    "IndexOptions",
    "Options",
    "OptionsT",
    "ReadOptions",
    "ReportOptions",
    "SimulateOptions",
    "UpdateOptions",
    "Values",
    "as_date",
    "date_text",
    "not_default",
    "part",
    "refuse_unless_default",
    "validated",
]
