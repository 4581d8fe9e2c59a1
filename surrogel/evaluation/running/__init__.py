"""Making a run: in this process, on workers or on a cluster, and what is done if it fails."""
