-- One row: whether any line comes again in a later arrival.
SELECT EXISTS (FROM superseded)
