"""An ORE set-up is read here, from its run file, into the keys of a job."""
