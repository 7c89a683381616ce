"""Product terms, riders and policyholder behaviour."""
