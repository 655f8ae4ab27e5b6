SELECT delivery, file FROM deliveries
