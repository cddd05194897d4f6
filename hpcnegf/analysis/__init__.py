"""Before and after runs: forecasts, scans, convergence studies, labelled arrays and figures."""
