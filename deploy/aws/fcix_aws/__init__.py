"""What deploy/aws/cluster.sh runs.

It runs in ParallelCluster's Python, which may be as old as 3.9, and does not import fcix itself.
"""
