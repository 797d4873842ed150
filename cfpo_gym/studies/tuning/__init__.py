"""The search for each agent's best settings."""
