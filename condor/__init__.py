"""Running a replication on HTCondor, as a DAGMan workflow."""
