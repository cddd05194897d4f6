"""NESSi's scheme: equal steps, Gregory's rule and backward differences."""
