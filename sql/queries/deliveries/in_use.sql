SELECT coalesce(list(delivery ORDER BY delivery), []) FROM delivery_status WHERE status = 'in_use'
