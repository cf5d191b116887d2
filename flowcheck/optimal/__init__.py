"""The best auction for a market, with its proof."""
