"""Who counts in the fleet, and what each member has published."""
