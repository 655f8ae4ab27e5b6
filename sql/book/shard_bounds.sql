-- One row: the policy ids at $levels of about every $step-th line of cover.
SELECT quantile_disc(policy_id, $levels::DOUBLE[])
FROM cover
WHERE hash(delivery, line) % $step = 0
