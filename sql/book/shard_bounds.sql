-- One row: the policy ids at $levels of a sample of lines of cover. It takes every $line_step-th
-- line of one block in $block_step, so that most blocks need not be read.
SELECT quantile_disc(policy_id, $levels::DOUBLE[])
FROM exposure_rows
SEMI JOIN used USING (delivery)
WHERE hash(delivery, line // $block_lines) % $block_step::UBIGINT = 0 AND line % $line_step = 0
