-- A row per valid line that is not in use.
SELECT delivery, line, 'superseded' AS reason FROM superseded
UNION ALL
SELECT delivery, line, state FROM claims WHERE state <> 'kept'
