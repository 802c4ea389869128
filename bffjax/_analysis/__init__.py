"""From a posterior to numbers: predictions, summaries, budgets, weights and scans."""
