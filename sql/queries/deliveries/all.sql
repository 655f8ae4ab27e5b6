SELECT deliveries.*, status FROM deliveries JOIN delivery_status USING (delivery) ORDER BY delivery
