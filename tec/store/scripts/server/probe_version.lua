#!lua flags=no-writes
-- Do nothing. A Redis before version 7.0 cannot compile the first line.
--
-- KEYS  any key, which picks the master
