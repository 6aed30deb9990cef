"""From finished runs to tables, charts and the report. No model runs here."""

from experiments.report.writing import tables_of, write_artefacts

__all__ = ["tables_of", "write_artefacts"]
