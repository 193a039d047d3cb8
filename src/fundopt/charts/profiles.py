"""To be deleted with its one importer's next change."""

from fundopt.charts.frontier import performance_profile as performance_profile
