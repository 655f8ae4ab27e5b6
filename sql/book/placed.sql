-- `counted`, with the number and segment of each claim's policy.
SELECT
    counted.* EXCLUDE (unit, segment),
    coalesce(unit, -1) AS unit,
    coalesce(claimant_segments.segment, counted.segment, 'all') AS segment
FROM numbered_claims AS counted
LEFT JOIN claimant_segments USING (unit)
