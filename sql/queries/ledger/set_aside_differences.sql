SELECT delivery, line
FROM (
    (FROM set_aside_rows EXCEPT ALL FROM set_aside)
    UNION
    (FROM set_aside EXCEPT ALL FROM set_aside_rows)
)
ORDER BY ALL
LIMIT 5
