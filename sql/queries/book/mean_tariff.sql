SELECT exact_sum(years * tariff) / nullif(exact_sum(years), 0) FROM earned WHERE tariff IS NOT NULL
