SELECT delivery_history.*, warnings
FROM delivery_history
JOIN deliveries USING (delivery)
ORDER BY delivery
