DELETE FROM set_aside_rows;
INSERT INTO set_aside_rows FROM set_aside
