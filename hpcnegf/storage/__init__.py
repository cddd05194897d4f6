"""Files: checkpoints, results, tables and NESSi's formats."""
