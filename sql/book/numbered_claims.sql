-- `counted`, with the number of each claim's policy, if it has one.
-- materialized
SELECT counted.* EXCLUDE (policy_id), unit FROM counted LEFT JOIN claimants USING (policy_id)
