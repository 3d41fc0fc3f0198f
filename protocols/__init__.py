"""The step language, campaigns, their expansion to a plan, and the checks of that plan."""
