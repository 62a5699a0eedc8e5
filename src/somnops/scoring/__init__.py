"""From a raw recording to labels: what a registered model runs."""
