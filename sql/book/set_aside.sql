-- A row per valid line that is not in use. Movements share the fate of their claim.
SELECT delivery, line, 'superseded' AS reason FROM superseded
UNION ALL
SELECT claim_states.delivery, claim_states.line, if(counts, state, 'superseded') AS reason
FROM claim_states
JOIN claims USING (claim)
WHERE reason <> 'kept'
