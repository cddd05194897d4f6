"""NESSi's files. A `Record` stands between the two file formats and the library's functions."""
