SELECT period, claim_count, exposure, p_active
FROM period_counts
WHERE version = $version AND segment = 'all'
ORDER BY period
