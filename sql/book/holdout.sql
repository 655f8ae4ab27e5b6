-- A backtest's split of the policies. `split_policies` puts the rows of one side in the place of the
-- stored tables.

-- name: other_side
-- A row per policy on the other side of a backtest's split from $held_out. $seed draws one policy in
-- $one_in to be held out, by its id alone, so that the order of files and rows does not matter.
-- materialized
SELECT DISTINCT policy_id
FROM exposure_rows
WHERE (md5_number_lower(concat($seed, ':', policy_id)) % $one_in::UBIGINT = 0) <> $held_out

-- name: split_exposure_rows
-- A row per line of cover on one side of a backtest's split.
FROM exposure_rows ANTI JOIN other_side USING (policy_id)

-- name: split_claim_rows
-- A row per line of claims on one side of that split. Claims of no known policy are on both.
FROM claim_rows ANTI JOIN other_side USING (policy_id)
