"""From a series to traffic: marginals, counts, arrival times and packets."""
