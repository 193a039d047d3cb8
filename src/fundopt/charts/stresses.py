"""To be deleted with its one importer's next change."""

from fundopt.charts.yearly import path_chart as path_chart
