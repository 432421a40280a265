"""Claims about a study's results: their rules, their verdicts, and the ledger that lists them."""
