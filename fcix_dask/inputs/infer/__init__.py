"""What a table means: where its header, dates, tickers and values are, and how they are spelt."""
