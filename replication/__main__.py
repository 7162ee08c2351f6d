import sys

from replication.cli import run_replication

if __name__ == "__main__":
    sys.exit(run_replication(sys.argv[1:]))
