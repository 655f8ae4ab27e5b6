ALTER TABLE versions ADD COLUMN gaps VARCHAR[];  -- days left out: 2023-04-01/2023-06-30
ALTER TABLE versions ADD COLUMN years_as_spells BOOLEAN;  -- a few yearly rows in a quarterly book

-- What the gate doubted. Once the version is in force, that gate doubts these no more.
ALTER TABLE gate_results ADD COLUMN subjects VARCHAR[];
