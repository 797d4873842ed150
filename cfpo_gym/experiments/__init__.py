"""Training with exact regret, studies, statistics and plots: where model and agent meet."""
