"""What an epidemiologist asks of a fit: incidence, recovery, duration and prevalence, and how far to trust them."""
