#!lua flags=allow-oom
-- Do nothing. A Redis that refuses writes also refuses a script that does not declare no-writes.
--
-- KEYS  any key, which picks the master
